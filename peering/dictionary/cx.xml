<?xml version="1.0" encoding="UTF-8"?>
<!-- The AVPs of Cx (3GPP TS 29.229 section 6.3). Those whose names RFC 4740 has too start with "Cx-". -->
<diameter>
	<application id="0" name="Base">
		<avp name="Visited-Network-Identifier" code="600" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
		<avp name="Server-Capabilities" code="603" vendor-id="10415" must="M,V">
			<data type="Grouped">
				<rule avp="Mandatory-Capability" required="false"/>
				<rule avp="Optional-Capability" required="false"/>
				<rule avp="Server-Name" required="false"/>
			</data>
		</avp>
		<avp name="Mandatory-Capability" code="604" vendor-id="10415" must="M,V"><data type="Unsigned32"/></avp>
		<avp name="Optional-Capability" code="605" vendor-id="10415" must="M,V"><data type="Unsigned32"/></avp>
		<avp name="User-Data" code="606" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
		<avp name="Cx-SIP-Number-Auth-Items" code="607" vendor-id="10415" must="M,V"><data type="Unsigned32"/></avp>
		<avp name="Cx-SIP-Authentication-Scheme" code="608" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
		<avp name="Cx-SIP-Authenticate" code="609" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
		<avp name="Cx-SIP-Authorization" code="610" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
		<avp name="Cx-SIP-Auth-Data-Item" code="612" vendor-id="10415" must="M,V">
			<data type="Grouped">
				<rule avp="Cx-SIP-Authentication-Scheme" required="false" max="1"/>
				<rule avp="Cx-SIP-Authorization" required="false" max="1"/>
			</data>
		</avp>
		<avp name="Cx-SIP-Item-Number" code="613" vendor-id="10415" must="M,V"><data type="Unsigned32"/></avp>
		<avp name="Server-Assignment-Type" code="614" vendor-id="10415" must="M,V">
			<data type="Enumerated">
				<item code="0" name="NO_ASSIGNMENT"/>
				<item code="1" name="REGISTRATION"/>
				<item code="2" name="RE_REGISTRATION"/>
				<item code="3" name="UNREGISTERED_USER"/>
				<item code="4" name="TIMEOUT_DEREGISTRATION"/>
				<item code="5" name="USER_DEREGISTRATION"/>
				<item code="6" name="TIMEOUT_DEREGISTRATION_STORE_SERVER_NAME"/>
				<item code="7" name="USER_DEREGISTRATION_STORE_SERVER_NAME"/>
				<item code="8" name="ADMINISTRATIVE_DEREGISTRATION"/>
				<item code="9" name="AUTHENTICATION_FAILURE"/>
				<item code="10" name="AUTHENTICATION_TIMEOUT"/>
				<item code="11" name="DEREGISTRATION_TOO_MUCH_DATA"/>
			</data>
		</avp>
		<avp name="Deregistration-Reason" code="615" vendor-id="10415" must="M,V">
			<data type="Grouped">
				<rule avp="Reason-Code" required="false" max="1"/>
				<rule avp="Reason-Info" required="false" max="1"/>
			</data>
		</avp>
		<avp name="Reason-Code" code="616" vendor-id="10415" must="M,V">
			<data type="Enumerated">
				<item code="0" name="PERMANENT_TERMINATION"/>
				<item code="1" name="NEW_SERVER_ASSIGNED"/>
				<item code="2" name="SERVER_CHANGE"/>
				<item code="3" name="REMOVE_S-CSCF"/>
			</data>
		</avp>
		<avp name="Reason-Info" code="617" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
		<avp name="Charging-Information" code="618" vendor-id="10415" must="M,V">
			<data type="Grouped">
				<rule avp="Primary-Event-Charging-Function-Name" required="false" max="1"/>
				<rule avp="Secondary-Event-Charging-Function-Name" required="false" max="1"/>
				<rule avp="Primary-Charging-Collection-Function-Name" required="false" max="1"/>
				<rule avp="Secondary-Charging-Collection-Function-Name" required="false" max="1"/>
			</data>
		</avp>
		<avp name="Primary-Event-Charging-Function-Name" code="619" vendor-id="10415" must="M,V"><data type="DiameterURI"/></avp>
		<avp name="Secondary-Event-Charging-Function-Name" code="620" vendor-id="10415" must="M,V"><data type="DiameterURI"/></avp>
		<avp name="Primary-Charging-Collection-Function-Name" code="621" vendor-id="10415" must="M,V"><data type="DiameterURI"/></avp>
		<avp name="Secondary-Charging-Collection-Function-Name" code="622" vendor-id="10415" must="M,V"><data type="DiameterURI"/></avp>
		<avp name="User-Authorization-Type" code="623" vendor-id="10415" must="M,V">
			<data type="Enumerated">
				<item code="0" name="REGISTRATION"/>
				<item code="1" name="DE_REGISTRATION"/>
				<item code="2" name="REGISTRATION_AND_CAPABILITIES"/>
			</data>
		</avp>
		<avp name="User-Data-Already-Available" code="624" vendor-id="10415" must="M,V">
			<data type="Enumerated">
				<item code="0" name="USER_DATA_NOT_AVAILABLE"/>
				<item code="1" name="USER_DATA_ALREADY_AVAILABLE"/>
			</data>
		</avp>
		<avp name="Confidentiality-Key" code="625" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
		<avp name="Integrity-Key" code="626" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
		<avp name="Originating-Request" code="633" vendor-id="10415" must="M,V">
			<data type="Enumerated">
				<item code="0" name="ORIGINATING"/>
			</data>
		</avp>
		<avp name="SIP-Digest-Authenticate" code="635" vendor-id="10415" must="V">
			<data type="Grouped">
				<rule avp="Digest-Realm" required="false" max="1"/>
				<rule avp="Digest-Algorithm" required="false" max="1"/>
				<rule avp="Digest-Qop" required="false" max="1"/>
				<rule avp="Digest-HA1" required="false" max="1"/>
			</data>
		</avp>
	</application>
</diameter>
