<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Zürich"/>
   <node id="Genève"/>
   <node id="Lugano"/>
   <node id="Basel"/>
  </nodes>
  <links>
   <link id="L1"><source>Zürich</source><target>Genève</target>
    <preInstalledModule><capacity>10000.0</capacity></preInstalledModule></link>
   <link id="L2"><source>Genève</source><target>Lugano</target>
    <additionalModules><addModule><capacity>2500.0</capacity></addModule></additionalModules></link>
   <link id="L3"><source>Lugano</source><target>Basel</target>
    <preInstalledModule><capacity>1000.0</capacity></preInstalledModule></link>
   <link id="L4"><source>Basel</source><target>Zürich</target>
    <preInstalledModule><capacity>1500.0</capacity></preInstalledModule></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Zürich</source><target>Lugano</target>
   <demandValue> 1.2000005 </demandValue></demand>
  <demand id="D2"><source>Genève</source><target>Basel</target>
   <demandValue> 0.0025 </demandValue></demand>
  <demand id="D3"><source>Basel</source><target>Zürich</target>
   <demandValue> 0.75 </demandValue></demand>
  <demand id="D4"><source>Lugano</source><target>Genève</target>
   <demandValue> 0.00001225 </demandValue></demand>
 </demands>
</network>
