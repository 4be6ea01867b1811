<?xml version="1.0" encoding="UTF-8"?>
<domain ASID="64496">
<info><units><unit type="bandwidth" value="mbps"/><unit type="delay" value="ms"/></units></info>
<topology>
<nodes>
  <node id="Zürich"><location latitude="46" longitude="6"/></node>
  <node id="Genève"><location latitude="47" longitude="7"/></node>
  <node id="Lugano"><location latitude="46" longitude="8"/></node>
  <node id="Basel"><location latitude="47" longitude="9"/></node>
</nodes>
<links>
  <link id="k0"><from node="Zürich"/><to node="Genève"/><bw>10000</bw><delay>2</delay></link>
  <link id="k1"><from node="Genève"/><to node="Zürich"/><bw>10000</bw><delay>2</delay></link>
  <link id="k2"><from node="Genève"/><to node="Lugano"/><bw>2500</bw><delay>2</delay></link>
  <link id="k3"><from node="Lugano"/><to node="Genève"/><bw>2500</bw><delay>2</delay></link>
  <link id="k4"><from node="Lugano"/><to node="Basel"/><bw>1000</bw><delay>2</delay></link>
  <link id="k5"><from node="Basel"/><to node="Lugano"/><bw>1000</bw><delay>2</delay></link>
  <link id="k6"><from node="Basel"/><to node="Zürich"/><bw>1500</bw><delay>2</delay></link>
  <link id="k7"><from node="Zürich"/><to node="Basel"/><bw>1500</bw><delay>2</delay></link>
</links>
</topology>
<igp type="IS-IS"><links>
  <link id="k0"><static><metric>5</metric></static></link>
  <link id="k1"><static><metric>7</metric></static></link>
</links></igp>
</domain>
