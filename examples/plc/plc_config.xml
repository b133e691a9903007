<?xml version="1.0" encoding="UTF-8"?>
<!-- spp plc config import examples/plc/plc_config.xml -->
<!DOCTYPE configuration PUBLIC "-//PlanetLab Central//DTD PLC configuration//EN" "plc_config.dtd">
<configuration>
  <variables>
    <category id="plc">
      <variablelist>
        <variable id="name" type="string"><name>Name</name><value>Example Testbed</value></variable>
        <variable id="slice_prefix" type="string"><value>central</value></variable>
        <variable id="root_user" type="email"><value>admin@example.org</value></variable>
        <variable id="root_password" type="password"><value>root</value></variable>
      </variablelist>
    </category>
    <category id="plc_api">
      <variablelist>
        <variable id="host" type="hostname"><value>plc.example.org</value></variable>
        <variable id="debug" type="boolean"><value>false</value></variable>
      </variablelist>
    </category>
  </variables>
</configuration>
