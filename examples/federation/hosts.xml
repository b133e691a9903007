<?xml version="1.0" encoding="UTF-8"?>
<!-- A routed overlay between two programs outside it. Each sends IPv4 packets in UDP from its endpoint. -->
<rspec xmlns="http://www.geni.net/resources/rspec/3" xmlns:spp="urn:spp:rspec:1" type="request">
  <spp:fastpath option="ipv4" buffers="4096"/>
  <node client_id="left">
    <interface client_id="left:0"/>
    <spp:host client_id="client" endpoint="127.0.0.1:20001" address="10.1.0.10" bandwidth="5Mbps"/>
  </node>
  <node client_id="right">
    <interface client_id="right:0"/>
    <spp:host client_id="server" endpoint="127.0.0.1:20002" address="10.2.0.10" prefixes="10.2.0.0/16"/>
  </node>
  <link client_id="wire">
    <interface_ref client_id="left:0"/>
    <interface_ref client_id="right:0"/>
    <property source_id="left:0" dest_id="right:0" capacity="20000"/>
  </link>
</rspec>
