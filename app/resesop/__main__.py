"""`python -m resesop` is the `resesop` command."""

from resesop.cli import main

if __name__ == "__main__":
    main()
