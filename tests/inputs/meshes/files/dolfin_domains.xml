<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh celltype="triangle" dim="2">
    <vertices size="25">
      <vertex index="0" x="0.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="1" x="3.333333333333333e-01" y="0.000000000000000e+00" />
      <vertex index="2" x="6.666666666666666e-01" y="0.000000000000000e+00" />
      <vertex index="3" x="1.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="4" x="0.000000000000000e+00" y="3.333333333333333e-01" />
      <vertex index="5" x="3.333333333333333e-01" y="3.333333333333333e-01" />
      <vertex index="6" x="6.666666666666666e-01" y="3.333333333333333e-01" />
      <vertex index="7" x="1.000000000000000e+00" y="3.333333333333333e-01" />
      <vertex index="8" x="0.000000000000000e+00" y="6.666666666666666e-01" />
      <vertex index="9" x="3.333333333333333e-01" y="6.666666666666666e-01" />
      <vertex index="10" x="6.666666666666666e-01" y="6.666666666666666e-01" />
      <vertex index="11" x="1.000000000000000e+00" y="6.666666666666666e-01" />
      <vertex index="12" x="0.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="13" x="3.333333333333333e-01" y="1.000000000000000e+00" />
      <vertex index="14" x="6.666666666666666e-01" y="1.000000000000000e+00" />
      <vertex index="15" x="1.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="16" x="1.666666666666667e-01" y="1.666666666666667e-01" />
      <vertex index="17" x="5.000000000000000e-01" y="1.666666666666667e-01" />
      <vertex index="18" x="8.333333333333334e-01" y="1.666666666666667e-01" />
      <vertex index="19" x="1.666666666666667e-01" y="5.000000000000000e-01" />
      <vertex index="20" x="5.000000000000000e-01" y="5.000000000000000e-01" />
      <vertex index="21" x="8.333333333333334e-01" y="5.000000000000000e-01" />
      <vertex index="22" x="1.666666666666667e-01" y="8.333333333333334e-01" />
      <vertex index="23" x="5.000000000000000e-01" y="8.333333333333334e-01" />
      <vertex index="24" x="8.333333333333334e-01" y="8.333333333333334e-01" />
    </vertices>
    <cells size="36">
      <triangle index="0" v0="0" v1="1" v2="16" />
      <triangle index="1" v0="0" v1="4" v2="16" />
      <triangle index="2" v0="1" v1="5" v2="16" />
      <triangle index="3" v0="4" v1="5" v2="16" />
      <triangle index="4" v0="1" v1="2" v2="17" />
      <triangle index="5" v0="1" v1="5" v2="17" />
      <triangle index="6" v0="2" v1="6" v2="17" />
      <triangle index="7" v0="5" v1="6" v2="17" />
      <triangle index="8" v0="2" v1="3" v2="18" />
      <triangle index="9" v0="2" v1="6" v2="18" />
      <triangle index="10" v0="3" v1="7" v2="18" />
      <triangle index="11" v0="6" v1="7" v2="18" />
      <triangle index="12" v0="4" v1="5" v2="19" />
      <triangle index="13" v0="4" v1="8" v2="19" />
      <triangle index="14" v0="5" v1="9" v2="19" />
      <triangle index="15" v0="8" v1="9" v2="19" />
      <triangle index="16" v0="5" v1="6" v2="20" />
      <triangle index="17" v0="5" v1="9" v2="20" />
      <triangle index="18" v0="6" v1="10" v2="20" />
      <triangle index="19" v0="9" v1="10" v2="20" />
      <triangle index="20" v0="6" v1="7" v2="21" />
      <triangle index="21" v0="6" v1="10" v2="21" />
      <triangle index="22" v0="7" v1="11" v2="21" />
      <triangle index="23" v0="10" v1="11" v2="21" />
      <triangle index="24" v0="8" v1="9" v2="22" />
      <triangle index="25" v0="8" v1="12" v2="22" />
      <triangle index="26" v0="9" v1="13" v2="22" />
      <triangle index="27" v0="12" v1="13" v2="22" />
      <triangle index="28" v0="9" v1="10" v2="23" />
      <triangle index="29" v0="9" v1="13" v2="23" />
      <triangle index="30" v0="10" v1="14" v2="23" />
      <triangle index="31" v0="13" v1="14" v2="23" />
      <triangle index="32" v0="10" v1="11" v2="24" />
      <triangle index="33" v0="10" v1="14" v2="24" />
      <triangle index="34" v0="11" v1="15" v2="24" />
      <triangle index="35" v0="14" v1="15" v2="24" />
    </cells>
    <data />
    <domains>
      <mesh_value_collection name="m" type="uint" dim="1" size="3">
        <value cell_index="1" local_entity="2" value="7" />
        <value cell_index="13" local_entity="2" value="7" />
        <value cell_index="25" local_entity="2" value="7" />
      </mesh_value_collection>
      <mesh_value_collection name="m" type="uint" dim="2" size="36">
        <value cell_index="0" local_entity="0" value="1" />
        <value cell_index="1" local_entity="0" value="1" />
        <value cell_index="2" local_entity="0" value="1" />
        <value cell_index="3" local_entity="0" value="1" />
        <value cell_index="4" local_entity="0" value="1" />
        <value cell_index="5" local_entity="0" value="1" />
        <value cell_index="6" local_entity="0" value="2" />
        <value cell_index="7" local_entity="0" value="1" />
        <value cell_index="8" local_entity="0" value="2" />
        <value cell_index="9" local_entity="0" value="2" />
        <value cell_index="10" local_entity="0" value="2" />
        <value cell_index="11" local_entity="0" value="2" />
        <value cell_index="12" local_entity="0" value="1" />
        <value cell_index="13" local_entity="0" value="1" />
        <value cell_index="14" local_entity="0" value="1" />
        <value cell_index="15" local_entity="0" value="1" />
        <value cell_index="16" local_entity="0" value="1" />
        <value cell_index="17" local_entity="0" value="1" />
        <value cell_index="18" local_entity="0" value="2" />
        <value cell_index="19" local_entity="0" value="1" />
        <value cell_index="20" local_entity="0" value="2" />
        <value cell_index="21" local_entity="0" value="2" />
        <value cell_index="22" local_entity="0" value="2" />
        <value cell_index="23" local_entity="0" value="2" />
        <value cell_index="24" local_entity="0" value="1" />
        <value cell_index="25" local_entity="0" value="1" />
        <value cell_index="26" local_entity="0" value="1" />
        <value cell_index="27" local_entity="0" value="1" />
        <value cell_index="28" local_entity="0" value="1" />
        <value cell_index="29" local_entity="0" value="1" />
        <value cell_index="30" local_entity="0" value="2" />
        <value cell_index="31" local_entity="0" value="1" />
        <value cell_index="32" local_entity="0" value="2" />
        <value cell_index="33" local_entity="0" value="2" />
        <value cell_index="34" local_entity="0" value="2" />
        <value cell_index="35" local_entity="0" value="2" />
      </mesh_value_collection>
    </domains>
  </mesh>
</dolfin>
