<rspec xmlns="http://www.geni.net/resources/rspec/3" type="manifest">
  <node client_id="left">
    <interface client_id="left:lan" mac_address="0200000000a1"><ip address="198.51.100.1"/></interface>
    <host ipv4="192.0.2.1"/>
    <services><login hostname="pc1.example.net" port="22" username="ann"/></services>
  </node>
  <node client_id="right">
    <interface client_id="right:lan" mac_address="0200000000a2"/>
    <services><login hostname="pc2.example.net" port="25010" username="ann"/></services>
  </node>
  <node client_id="switch"><interface client_id="switch:if" mac_address="000000000000"/></node>
  <link><interface_ref client_id="left:lan"/><interface_ref client_id="right:lan"/></link>
</rspec>
