<?xml version="1.0" encoding="UTF-8"?>
<DiameterPeer FQDN="icscf.example.com" Realm="example.com" Vendor_Id="10415" Product_Name="Kamailio"
	AcceptUnknownPeers="0" DropUnknownOnDisconnect="1" Tc="10" Workers="1" QueueLength="8" TransactionTimeout="5">
	<Peer FQDN="localhost" Realm="example.com" port="@PEER_PORT@"/>
	<Acceptor port="@PORT@" bind="127.0.0.1"/>
	<Auth id="16777216" vendor="10415"/>
	<SupportedVendor vendor="10415"/>
	<DefaultRoute FQDN="localhost" metric="10"/>
</DiameterPeer>
