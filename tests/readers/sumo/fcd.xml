<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-31T14:53:43.887490+00:00 by Eclipse SUMO sumo 1.29.0
<sumoConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="grid.net.xml"/>
        <route-files value="trips.rou.xml"/>
    </input>

    <output>
        <fcd-output value="fcd.xml"/>
    </output>

    <time>
        <end value="20"/>
    </time>

    <report>
        <no-step-log value="true"/>
    </report>

</sumoConfiguration>
-->

<fcd-export xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/fcd_file.xsd">
    <timestep time="0.00"/>
    <timestep time="1.00"/>
    <timestep time="2.00">
        <vehicle id="car.0" x="8.30" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="13.03" pos="5.10" lane="A0B0_0" slope="0.00"/>
    </timestep>
    <timestep time="3.00">
        <vehicle id="car.0" x="21.24" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="12.94" pos="18.04" lane="A0B0_0" slope="0.00"/>
    </timestep>
    <timestep time="4.00">
        <vehicle id="bus1" x="1.60" y="15.30" angle="0.00" type="bus" speed="13.89" pos="12.10" lane="A0A1_0" slope="0.00"/>
        <vehicle id="car.0" x="33.82" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="12.58" pos="30.62" lane="A0B0_0" slope="0.00"/>
    </timestep>
    <timestep time="5.00">
        <vehicle id="bus1" x="1.60" y="28.97" angle="0.00" type="bus" speed="13.67" pos="25.77" lane="A0A1_0" slope="0.00"/>
        <vehicle id="car.0" x="45.63" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="11.81" pos="42.43" lane="A0B0_0" slope="0.00"/>
        <vehicle id="car.1" x="8.30" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="11.81" pos="5.10" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="3.20" y="-3.52" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="0.00" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="6.00">
        <vehicle id="bus1" x="1.60" y="42.17" angle="0.00" type="bus" speed="13.20" pos="38.97" lane="A0A1_0" slope="0.00"/>
        <vehicle id="car.0" x="55.62" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="9.99" pos="52.42" lane="A0B0_0" slope="0.00"/>
        <vehicle id="car.1" x="21.28" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="12.98" pos="18.08" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="4.41" y="-2.93" angle="64.05" type="DEFAULT_PEDTYPE" speed="1.21" pos="1.21" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="7.00">
        <vehicle id="bus1" x="1.60" y="51.37" angle="0.00" type="bus" speed="9.20" pos="48.17" lane="A0A1_0" slope="0.00"/>
        <vehicle id="car.0" x="60.63" y="-0.02" angle="70.73" type="DEFAULT_VEHTYPE" speed="5.49" pos="4.31" lane=":B0_1_0" slope="0.00"/>
        <vehicle id="car.1" x="34.71" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="13.43" pos="31.51" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="5.67" y="-2.88" angle="87.68" type="DEFAULT_PEDTYPE" speed="1.26" pos="2.47" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="8.00">
        <vehicle id="bus1" x="1.60" y="56.57" angle="0.00" type="bus" speed="5.21" pos="53.37" lane="A0A1_0" slope="0.00"/>
        <vehicle id="car.0" x="61.60" y="4.31" angle="14.46" type="DEFAULT_VEHTYPE" speed="4.54" pos="1.11" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.1" x="45.13" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="10.41" pos="41.93" lane="A0B0_0" slope="0.00"/>
        <vehicle id="car.2" x="8.30" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="10.41" pos="5.10" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="7.13" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.46" pos="3.93" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="9.00">
        <vehicle id="bus1" x="4.23" y="58.40" angle="14.78" type="bus" speed="3.84" pos="1.03" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.0" x="61.60" y="10.56" angle="0.00" type="DEFAULT_VEHTYPE" speed="6.25" pos="7.36" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.1" x="53.54" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="8.42" pos="50.34" lane="A0B0_0" slope="0.00"/>
        <vehicle id="car.2" x="21.24" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="12.94" pos="18.04" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="8.46" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.33" pos="5.26" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="10.00">
        <vehicle id="bus1" x="8.72" y="58.40" angle="52.32" type="bus" speed="4.49" pos="5.52" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.0" x="61.60" y="19.01" angle="0.00" type="DEFAULT_VEHTYPE" speed="8.45" pos="15.81" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.1" x="59.48" y="-0.95" angle="82.44" type="DEFAULT_VEHTYPE" speed="6.06" pos="2.80" lane=":B0_1_0" slope="0.00"/>
        <vehicle id="car.2" x="34.25" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="13.01" pos="31.05" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="9.76" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.30" pos="6.56" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="11.00">
        <vehicle id="bus1" x="14.15" y="58.40" angle="88.68" type="bus" speed="5.43" pos="10.95" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.0" x="61.60" y="28.91" angle="0.00" type="DEFAULT_VEHTYPE" speed="9.90" pos="25.71" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.1" x="61.60" y="4.40" angle="13.80" type="DEFAULT_VEHTYPE" speed="6.14" pos="1.20" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.2" x="44.62" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="10.37" pos="41.42" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="11.22" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.46" pos="8.02" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="12.00">
        <vehicle id="bus1" x="20.34" y="58.40" angle="90.00" type="bus" speed="6.19" pos="17.14" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.0" x="61.60" y="40.22" angle="0.00" type="DEFAULT_VEHTYPE" speed="11.31" pos="37.02" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.1" x="61.60" y="13.11" angle="0.00" type="DEFAULT_VEHTYPE" speed="8.71" pos="9.91" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.2" x="52.93" y="-1.60" angle="90.00" type="DEFAULT_VEHTYPE" speed="8.32" pos="49.73" lane="A0B0_0" slope="0.00"/>
        <person id="walker" x="12.47" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.25" pos="9.27" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="13.00">
        <vehicle id="bus1" x="27.52" y="58.40" angle="90.00" type="bus" speed="7.18" pos="24.32" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.0" x="61.60" y="53.18" angle="0.00" type="DEFAULT_VEHTYPE" speed="12.96" pos="49.98" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.1" x="61.60" y="23.27" angle="0.00" type="DEFAULT_VEHTYPE" speed="10.15" pos="20.07" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.2" x="58.85" y="-1.31" angle="86.64" type="DEFAULT_VEHTYPE" speed="5.93" pos="2.07" lane=":B0_1_0" slope="0.00"/>
        <person id="walker" x="13.87" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.40" pos="10.67" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="14.00">
        <vehicle id="bus1" x="35.80" y="58.40" angle="90.00" type="bus" speed="8.28" pos="32.60" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.1" x="61.60" y="35.62" angle="0.00" type="DEFAULT_VEHTYPE" speed="12.35" pos="32.42" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.2" x="61.60" y="3.68" angle="21.67" type="DEFAULT_VEHTYPE" speed="6.16" pos="0.48" lane="B0B1_0" slope="0.00"/>
        <person id="walker" x="15.18" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.31" pos="11.98" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="15.00">
        <vehicle id="bus1" x="44.86" y="58.40" angle="90.00" type="bus" speed="9.07" pos="41.66" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.1" x="61.60" y="48.80" angle="0.00" type="DEFAULT_VEHTYPE" speed="13.18" pos="45.60" lane="B0B1_0" slope="0.00"/>
        <vehicle id="car.2" x="61.60" y="11.30" angle="0.00" type="DEFAULT_VEHTYPE" speed="7.62" pos="8.10" lane="B0B1_0" slope="0.00"/>
        <person id="walker" x="16.43" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.25" pos="13.23" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="16.00">
        <vehicle id="bus1" x="54.58" y="58.40" angle="90.00" type="bus" speed="9.72" pos="51.38" lane="A1B1_0" slope="0.00"/>
        <vehicle id="car.2" x="61.60" y="21.40" angle="0.00" type="DEFAULT_VEHTYPE" speed="10.09" pos="18.20" lane="B0B1_0" slope="0.00"/>
        <person id="walker" x="17.90" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.47" pos="14.70" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="17.00">
        <vehicle id="car.2" x="61.60" y="33.93" angle="0.00" type="DEFAULT_VEHTYPE" speed="12.54" pos="30.73" lane="B0B1_0" slope="0.00"/>
        <person id="walker" x="19.18" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.27" pos="15.98" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="18.00">
        <vehicle id="car.2" x="61.60" y="48.75" angle="0.00" type="DEFAULT_VEHTYPE" speed="14.82" pos="45.55" lane="B0B1_0" slope="0.00"/>
        <person id="walker" x="20.51" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.33" pos="17.31" edge="A0B0" slope="0.00"/>
    </timestep>
    <timestep time="19.00">
        <person id="walker" x="21.85" y="-2.88" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.34" pos="18.65" edge="A0B0" slope="0.00"/>
    </timestep>
</fcd-export>
