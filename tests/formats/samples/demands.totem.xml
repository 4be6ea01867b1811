<?xml version="1.0" encoding="UTF-8"?>
<TrafficMatrixFile>
<info><date>2030-02-01T08:15:00</date><units><unit type="bandwidth" value="kbps"/></units></info>
<IntraTM ASID="64496">
  <src id="Zürich"><dst id="Lugano">1200.0005</dst></src>
  <src id="Genève"><dst id="Basel">2.5</dst></src>
  <src id="Basel"><dst id="Zürich">750.0</dst></src>
  <src id="Lugano"><dst id="Genève">0.01225</dst></src>
</IntraTM>
</TrafficMatrixFile>
