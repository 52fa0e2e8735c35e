<?xml version="1.0" encoding="UTF-8"?>
<!-- AVPs that any application may carry: RFC 9390's groups, priority and overload (RFC 7944, RFC 7683), and 3GPP's identities and call details. -->
<diameter>
	<application id="0" name="Base">
		<avp name="Session-Group-Info" code="671" must-not="V">
			<data type="Grouped">
				<rule avp="Session-Group-Control-Vector" required="true" max="1"/>
				<rule avp="Session-Group-Id" required="false" max="1"/>
			</data>
		</avp>
		<avp name="Session-Group-Control-Vector" code="672" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="Session-Group-Id" code="673" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Group-Response-Action" code="674" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="Session-Group-Capability-Vector" code="675" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="DRMP" code="301" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="OC-Supported-Features" code="621" must-not="V">
			<data type="Grouped">
				<rule avp="OC-Feature-Vector" required="false" max="1"/>
			</data>
		</avp>
		<avp name="OC-Feature-Vector" code="622" must-not="V"><data type="Unsigned64"/></avp>
		<avp name="OC-OLR" code="623" must-not="V">
			<data type="Grouped">
				<rule avp="OC-Sequence-Number" required="true" max="1"/>
				<rule avp="OC-Report-Type" required="true" max="1"/>
				<rule avp="OC-Reduction-Percentage" required="false" max="1"/>
				<rule avp="OC-Validity-Duration" required="false" max="1"/>
			</data>
		</avp>
		<avp name="OC-Sequence-Number" code="624" must-not="V"><data type="Unsigned64"/></avp>
		<avp name="OC-Validity-Duration" code="625" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="OC-Report-Type" code="626" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="OC-Reduction-Percentage" code="627" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="Public-Identity" code="601" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
		<avp name="Server-Name" code="602" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
		<avp name="User-Identity" code="700" vendor-id="10415" must="M,V">
			<data type="Grouped">
				<rule avp="Public-Identity" required="false" max="1"/>
				<rule avp="MSISDN" required="false" max="1"/>
			</data>
		</avp>
		<avp name="MSISDN" code="701" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
		<avp name="Role-Of-Node" code="829" vendor-id="10415" must="M,V"><data type="Unsigned32"/></avp>
		<avp name="User-Session-Id" code="830" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
		<avp name="Calling-Party-Address" code="831" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
		<avp name="Called-Party-Address" code="832" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
		<avp name="Service-Information" code="873" vendor-id="10415" must="M,V">
			<data type="Grouped">
				<rule avp="IMS-Information" required="false" max="1"/>
			</data>
		</avp>
		<avp name="IMS-Information" code="876" vendor-id="10415" must="M,V">
			<data type="Grouped">
				<rule avp="User-Session-Id" required="false" max="1"/>
				<rule avp="Calling-Party-Address" required="false"/>
				<rule avp="Called-Party-Address" required="false" max="1"/>
			</data>
		</avp>
	</application>
</diameter>
