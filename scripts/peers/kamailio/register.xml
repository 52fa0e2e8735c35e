<?xml version="1.0" encoding="UTF-8"?>
<scenario name="REGISTER, and expect the S-CSCF that the HSS named">
	<send><![CDATA[
		REGISTER sip:@DOMAIN@ SIP/2.0
		Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
		From: <sip:@USER@@@DOMAIN@>;tag=[call_number]
		To: <sip:@USER@@@DOMAIN@>
		Call-ID: [call_id]
		CSeq: 1 REGISTER
		Max-Forwards: 70
		Contact: <sip:@USER@@[local_ip]:[local_port]>
		Expires: 600
		P-Visited-Network-ID: example.com
		Authorization: Digest username="@USER@@@DOMAIN@", realm="@DOMAIN@", nonce="", uri="sip:@DOMAIN@", response=""
		Content-Length: 0

	]]></send>
	<recv response="100" optional="true"/>
	<recv response="200">
		<action><ereg regexp="sip:scscf.example.com" search_in="hdr" header="X-Selected:" check_it="true" assign_to="selected"/></action>
	</recv>
	<Reference variables="selected"/>
</scenario>
