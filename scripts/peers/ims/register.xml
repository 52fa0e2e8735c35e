<?xml version="1.0" encoding="UTF-8"?>
<scenario name="REGISTER, and answer the challenge">
	<send retrans="500"><![CDATA[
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
		Content-Length: 0

	]]></send>
	<recv response="100" optional="true"/>
	<recv response="401" auth="true">
		<action><ereg regexp="nonce=[^,]*" search_in="hdr" header="WWW-Authenticate:" assign_to="nonce"/></action>
	</recv>
	<send retrans="500"><![CDATA[
		REGISTER sip:@DOMAIN@ SIP/2.0
		Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
		From: <sip:@USER@@@DOMAIN@>;tag=[call_number]
		To: <sip:@USER@@@DOMAIN@>
		Call-ID: [call_id]
		CSeq: 2 REGISTER
		Max-Forwards: 70
		Contact: <sip:@USER@@[local_ip]:[local_port]>
		Expires: 600
		P-Visited-Network-ID: example.com
		@AUTHORIZATION@
		Content-Length: 0

	]]></send>
	<recv response="100" optional="true"/>
	<recv response="@STATUS@"/>
	<Reference variables="nonce"/>
</scenario>
