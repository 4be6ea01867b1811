<traffic-matrix type="single">
<time seq="0">
  <property name="volume_unit" type="string">Kbps</property>
  <origin id="Zürich"><destination id="Lugano">1200.0005</destination></origin>
  <origin id="Genève"><destination id="Basel">2.5</destination></origin>
  <origin id="Basel"><destination id="Zürich">750.0</destination></origin>
  <origin id="Lugano"><destination id="Genève">0.01225</destination></origin>
</time>
</traffic-matrix>
