<topology linkdefault="undirected">
  <property name="capacity_unit" type="string">Mbps</property>
  <node id="Zürich" id.type="string"/>
  <node id="Genève" id.type="string"/>
  <node id="Lugano" id.type="string"/>
  <node id="Basel" id.type="string"/>
  <link><from>Zürich</from><to>Genève</to><property name="capacity" type="int">10000</property></link>
  <link><from>Genève</from><to>Lugano</to><property name="capacity" type="int">2500</property></link>
  <link><from>Lugano</from><to>Basel</to><property name="capacity" type="int">1000</property></link>
  <link><from>Basel</from><to>Zürich</to><property name="capacity" type="int">1500</property></link>
</topology>
