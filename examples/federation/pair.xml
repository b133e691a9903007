<?xml version="1.0" encoding="UTF-8"?>
<!-- Two slivers on any two nodes, and a link of 20 Mb/s between them. -->
<rspec xmlns="http://www.geni.net/resources/rspec/3" type="request">
  <node client_id="left" exclusive="false">
    <interface client_id="left:0"><ip address="10.1.0.1"/></interface>
  </node>
  <node client_id="right" exclusive="false">
    <interface client_id="right:0"><ip address="10.1.0.2"/></interface>
  </node>
  <link client_id="wire">
    <interface_ref client_id="left:0"/>
    <interface_ref client_id="right:0"/>
    <property source_id="left:0" dest_id="right:0" capacity="20000" latency="5"/>
  </link>
</rspec>
