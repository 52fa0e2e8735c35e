<?xml version="1.0" encoding="UTF-8"?>
<scenario name="INVITE, up to its final response">
	<send retrans="500"><![CDATA[
		INVITE @CALLEE@ SIP/2.0
		Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
		From: <sip:@USER@@@DOMAIN@>;tag=[call_number]
		To: <@CALLEE@>
		Call-ID: [call_id]
		CSeq: 1 INVITE
		Max-Forwards: 70
		Contact: <sip:@USER@@[local_ip]:[local_port]>
		Content-Length: 0

	]]></send>
	<recv response="100" optional="true"/>
	<recv response="@STATUS@"/>
</scenario>
