<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Pick up a call">
	<recv request="INVITE"/>
	<send><![CDATA[
		SIP/2.0 200 OK
		[last_Via:]
		[last_From:]
		[last_To:];tag=callee
		[last_Call-ID:]
		[last_CSeq:]
		Contact: <sip:@USER@@[local_ip]:[local_port]>
		Content-Length: 0

	]]></send>
</scenario>
