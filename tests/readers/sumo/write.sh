#!/bin/sh
# Writes the traces in this folder with the real SUMO (pip install eclipse-sumo). They come from SUMO 1.29.
set -e
cd "$(dirname "$0")"
netgenerate --grid --grid.number 2 --grid.length 60 -o grid.net.xml
cat > trips.rou.xml <<'END'
<routes>
  <vType id="bus" vClass="bus"/>
  <flow id="car" begin="2" end="11" period="3" from="A0B0" to="B0B1"/>
  <trip id="bus1" type="bus" depart="4" from="A0A1" to="A1B1"/>
  <person id="walker" depart="5"><walk from="A0B0" to="A0B0" arrivalPos="30"/></person>
</routes>
END
for format in xml csv; do
  sumo -n grid.net.xml -r trips.rou.xml --end 20 --no-step-log --fcd-output fcd.$format
done
python "$(python -c 'import sumo; print(sumo.SUMO_HOME)')/tools/xml/xml2csv.py" fcd.xml -o xml2csv.csv
rm grid.net.xml trips.rou.xml
