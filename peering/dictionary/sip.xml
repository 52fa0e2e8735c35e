<?xml version="1.0" encoding="UTF-8"?>
<!-- The Diameter SIP application: RFC 4740 sections 8 and 9, and the attributes of RFC 5090. -->
<diameter>
	<application id="6" type="auth" name="SIP">
		<command code="283" short="UA" name="User-Authorization">
			<request>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Destination-Realm" required="true" max="1"/>
				<rule avp="SIP-AOR" required="true" max="1"/>
				<rule avp="Destination-Host" required="false" max="1"/>
				<rule avp="User-Name" required="false" max="1"/>
				<rule avp="SIP-Visited-Network-Id" required="false" max="1"/>
				<rule avp="SIP-User-Authorization-Type" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</request>
			<answer>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Result-Code" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="SIP-Server-URI" required="false" max="1"/>
				<rule avp="SIP-Server-Capabilities" required="false" max="1"/>
				<rule avp="Authorization-Lifetime" required="false" max="1"/>
				<rule avp="Auth-Grace-Period" required="false" max="1"/>
				<rule avp="Redirect-Host" required="false" max="1"/>
				<rule avp="Redirect-Host-Usage" required="false" max="1"/>
				<rule avp="Redirect-Max-Cache-Time" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</answer>
		</command>
		<command code="284" short="SA" name="Server-Assignment">
			<request>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Destination-Realm" required="true" max="1"/>
				<rule avp="SIP-Server-Assignment-Type" required="true" max="1"/>
				<rule avp="SIP-User-Data-Already-Available" required="true" max="1"/>
				<rule avp="Destination-Host" required="false" max="1"/>
				<rule avp="User-Name" required="false" max="1"/>
				<rule avp="SIP-Server-URI" required="false" max="1"/>
				<rule avp="SIP-Supported-User-Data-Type" required="false"/>
				<rule avp="SIP-AOR" required="false"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</request>
			<answer>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Result-Code" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="SIP-User-Data" required="false"/>
				<rule avp="SIP-Accounting-Information" required="false" max="1"/>
				<rule avp="SIP-Supported-User-Data-Type" required="false"/>
				<rule avp="User-Name" required="false" max="1"/>
				<rule avp="Authorization-Lifetime" required="false" max="1"/>
				<rule avp="Auth-Grace-Period" required="false" max="1"/>
				<rule avp="Redirect-Host" required="false" max="1"/>
				<rule avp="Redirect-Host-Usage" required="false" max="1"/>
				<rule avp="Redirect-Max-Cache-Time" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</answer>
		</command>
		<command code="285" short="LI" name="Location-Info">
			<request>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Destination-Realm" required="true" max="1"/>
				<rule avp="SIP-AOR" required="true" max="1"/>
				<rule avp="Destination-Host" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</request>
			<answer>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Result-Code" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="SIP-Server-URI" required="false" max="1"/>
				<rule avp="SIP-Server-Capabilities" required="false" max="1"/>
				<rule avp="Authorization-Lifetime" required="false" max="1"/>
				<rule avp="Auth-Grace-Period" required="false" max="1"/>
				<rule avp="Redirect-Host" required="false" max="1"/>
				<rule avp="Redirect-Host-Usage" required="false" max="1"/>
				<rule avp="Redirect-Max-Cache-Time" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</answer>
		</command>
		<command code="286" short="MA" name="Multimedia-Auth">
			<request>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Destination-Realm" required="true" max="1"/>
				<rule avp="SIP-AOR" required="true" max="1"/>
				<rule avp="SIP-Method" required="true" max="1"/>
				<rule avp="Destination-Host" required="false" max="1"/>
				<rule avp="User-Name" required="false" max="1"/>
				<rule avp="SIP-Server-URI" required="false" max="1"/>
				<rule avp="SIP-Number-Auth-Items" required="false" max="1"/>
				<rule avp="SIP-Auth-Data-Item" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</request>
			<answer>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Result-Code" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="User-Name" required="false" max="1"/>
				<rule avp="SIP-AOR" required="false" max="1"/>
				<rule avp="SIP-Number-Auth-Items" required="false" max="1"/>
				<rule avp="SIP-Auth-Data-Item" required="false"/>
				<rule avp="Authorization-Lifetime" required="false" max="1"/>
				<rule avp="Auth-Grace-Period" required="false" max="1"/>
				<rule avp="Redirect-Host" required="false" max="1"/>
				<rule avp="Redirect-Host-Usage" required="false" max="1"/>
				<rule avp="Redirect-Max-Cache-Time" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</answer>
		</command>
		<command code="287" short="RT" name="Registration-Termination">
			<request>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Destination-Host" required="true" max="1"/>
				<rule avp="SIP-Deregistration-Reason" required="true" max="1"/>
				<rule avp="Destination-Realm" required="false" max="1"/>
				<rule avp="User-Name" required="false" max="1"/>
				<rule avp="SIP-AOR" required="false"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</request>
			<answer>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Result-Code" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Authorization-Lifetime" required="false" max="1"/>
				<rule avp="Auth-Grace-Period" required="false" max="1"/>
				<rule avp="Redirect-Host" required="false" max="1"/>
				<rule avp="Redirect-Host-Usage" required="false" max="1"/>
				<rule avp="Redirect-Max-Cache-Time" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</answer>
		</command>
		<command code="288" short="PP" name="Push-Profile">
			<request>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Destination-Realm" required="true" max="1"/>
				<rule avp="User-Name" required="true" max="1"/>
				<rule avp="SIP-User-Data" required="false"/>
				<rule avp="SIP-Accounting-Information" required="false" max="1"/>
				<rule avp="Destination-Host" required="false" max="1"/>
				<rule avp="Authorization-Lifetime" required="false" max="1"/>
				<rule avp="Auth-Grace-Period" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</request>
			<answer>
				<rule avp="Session-Id" required="true" max="1"/>
				<rule avp="Auth-Application-Id" required="true" max="1"/>
				<rule avp="Result-Code" required="true" max="1"/>
				<rule avp="Auth-Session-State" required="true" max="1"/>
				<rule avp="Origin-Host" required="true" max="1"/>
				<rule avp="Origin-Realm" required="true" max="1"/>
				<rule avp="Redirect-Host" required="false" max="1"/>
				<rule avp="Redirect-Host-Usage" required="false" max="1"/>
				<rule avp="Redirect-Max-Cache-Time" required="false" max="1"/>
				<rule avp="Proxy-Info" required="false"/>
				<rule avp="Route-Record" required="false"/>
			</answer>
		</command>
		<avp name="Digest-Response" code="103" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Realm" code="104" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Nonce" code="105" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Response-Auth" code="106" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Nextnonce" code="107" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Method" code="108" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-URI" code="109" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Qop" code="110" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Algorithm" code="111" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Entity-Body-Hash" code="112" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-CNonce" code="113" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Nonce-Count" code="114" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Username" code="115" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Opaque" code="116" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Auth-Param" code="117" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-AKA-Auts" code="118" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Domain" code="119" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-Stale" code="120" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="Digest-HA1" code="121" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="SIP-AOR" code="122" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="SIP-Accounting-Information" code="368" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="SIP-Accounting-Server-URI" required="false"/>
				<rule avp="SIP-Credit-Control-Server-URI" required="false"/>
			</data>
		</avp>
		<avp name="SIP-Accounting-Server-URI" code="369" must="M" must-not="V"><data type="DiameterURI"/></avp>
		<avp name="SIP-Credit-Control-Server-URI" code="370" must="M" must-not="V"><data type="DiameterURI"/></avp>
		<avp name="SIP-Server-URI" code="371" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="SIP-Server-Capabilities" code="372" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="SIP-Mandatory-Capability" required="false"/>
				<rule avp="SIP-Optional-Capability" required="false"/>
				<rule avp="SIP-Server-URI" required="false"/>
			</data>
		</avp>
		<avp name="SIP-Mandatory-Capability" code="373" must="M" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="SIP-Optional-Capability" code="374" must="M" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="SIP-Server-Assignment-Type" code="375" must="M" must-not="V">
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
		<avp name="SIP-Auth-Data-Item" code="376" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="SIP-Authentication-Scheme" required="true" max="1"/>
				<rule avp="SIP-Item-Number" required="false" max="1"/>
				<rule avp="SIP-Authenticate" required="false" max="1"/>
				<rule avp="SIP-Authorization" required="false" max="1"/>
				<rule avp="SIP-Authentication-Info" required="false" max="1"/>
			</data>
		</avp>
		<avp name="SIP-Authentication-Scheme" code="377" must="M" must-not="V">
			<data type="Enumerated">
				<item code="0" name="DIGEST"/>
			</data>
		</avp>
		<avp name="SIP-Item-Number" code="378" must="M" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="SIP-Authenticate" code="379" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="Digest-Realm" required="true" max="1"/>
				<rule avp="Digest-Nonce" required="true" max="1"/>
				<rule avp="Digest-Domain" required="false" max="1"/>
				<rule avp="Digest-Opaque" required="false" max="1"/>
				<rule avp="Digest-Stale" required="false" max="1"/>
				<rule avp="Digest-Algorithm" required="false" max="1"/>
				<rule avp="Digest-Qop" required="false" max="1"/>
				<rule avp="Digest-HA1" required="false" max="1"/>
				<rule avp="Digest-Auth-Param" required="false"/>
			</data>
		</avp>
		<avp name="SIP-Authorization" code="380" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="Digest-Username" required="true" max="1"/>
				<rule avp="Digest-Realm" required="true" max="1"/>
				<rule avp="Digest-Nonce" required="true" max="1"/>
				<rule avp="Digest-URI" required="true" max="1"/>
				<rule avp="Digest-Response" required="true" max="1"/>
				<rule avp="Digest-Algorithm" required="false" max="1"/>
				<rule avp="Digest-CNonce" required="false" max="1"/>
				<rule avp="Digest-Opaque" required="false" max="1"/>
				<rule avp="Digest-Qop" required="false" max="1"/>
				<rule avp="Digest-Nonce-Count" required="false" max="1"/>
				<rule avp="Digest-Method" required="false" max="1"/>
				<rule avp="Digest-Entity-Body-Hash" required="false" max="1"/>
				<rule avp="Digest-Auth-Param" required="false"/>
			</data>
		</avp>
		<avp name="SIP-Authentication-Info" code="381" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="Digest-Nextnonce" required="false" max="1"/>
				<rule avp="Digest-Qop" required="false" max="1"/>
				<rule avp="Digest-Response-Auth" required="false" max="1"/>
				<rule avp="Digest-CNonce" required="false" max="1"/>
				<rule avp="Digest-Nonce-Count" required="false" max="1"/>
			</data>
		</avp>
		<avp name="SIP-Number-Auth-Items" code="382" must="M" must-not="V"><data type="Unsigned32"/></avp>
		<avp name="SIP-Deregistration-Reason" code="383" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="SIP-Reason-Code" required="true" max="1"/>
				<rule avp="SIP-Reason-Info" required="false" max="1"/>
			</data>
		</avp>
		<avp name="SIP-Reason-Code" code="384" must="M" must-not="V">
			<data type="Enumerated">
				<item code="0" name="PERMANENT_TERMINATION"/>
				<item code="1" name="NEW_SIP_SERVER_ASSIGNED"/>
				<item code="2" name="SIP_SERVER_CHANGE"/>
				<item code="3" name="REMOVE_SIP_SERVER"/>
			</data>
		</avp>
		<avp name="SIP-Reason-Info" code="385" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="SIP-Visited-Network-Id" code="386" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="SIP-User-Authorization-Type" code="387" must="M" must-not="V">
			<data type="Enumerated">
				<item code="0" name="REGISTRATION"/>
				<item code="1" name="DEREGISTRATION"/>
				<item code="2" name="REGISTRATION_AND_CAPABILITIES"/>
			</data>
		</avp>
		<avp name="SIP-Supported-User-Data-Type" code="388" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="SIP-User-Data" code="389" must="M" must-not="V">
			<data type="Grouped">
				<rule avp="SIP-User-Data-Type" required="true" max="1"/>
				<rule avp="SIP-User-Data-Contents" required="true" max="1"/>
			</data>
		</avp>
		<avp name="SIP-User-Data-Type" code="390" must="M" must-not="V"><data type="UTF8String"/></avp>
		<avp name="SIP-User-Data-Contents" code="391" must="M" must-not="V"><data type="OctetString"/></avp>
		<avp name="SIP-User-Data-Already-Available" code="392" must="M" must-not="V">
			<data type="Enumerated">
				<item code="0" name="USER_DATA_NOT_AVAILABLE"/>
				<item code="1" name="USER_DATA_ALREADY_AVAILABLE"/>
			</data>
		</avp>
		<avp name="SIP-Method" code="393" must="M" must-not="V"><data type="UTF8String"/></avp>
	</application>
</diameter>
