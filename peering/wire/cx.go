package wire

// Commands of Cx (3GPP TS 29.229 §6.1).
const (
	CxUserAuthorization       Command = 300
	CxServerAssignment        Command = 301
	CxLocationInfo            Command = 302
	CxMultimediaAuth          Command = 303
	CxRegistrationTermination Command = 304
	CxPushProfile             Command = 305
)

// AVPs of Cx (3GPP TS 29.229 §6.3), beside PublicIdentity.
const (
	CxVisitedNetwork           = code3GPP | 600
	CxServerName               = code3GPP | 602
	CxServerCapabilities       = code3GPP | 603
	CxMandatoryCapability      = code3GPP | 604
	CxOptionalCapability       = code3GPP | 605
	CxUserData                 = code3GPP | 606
	CxNumberAuthItems          = code3GPP | 607
	CxAuthenticationScheme     = code3GPP | 608
	CxAuthenticate             = code3GPP | 609
	CxAuthorization            = code3GPP | 610
	CxAuthDataItem             = code3GPP | 612
	CxItemNumber               = code3GPP | 613
	CxServerAssignmentType     = code3GPP | 614
	CxDeregistrationReason     = code3GPP | 615
	CxReasonCode               = code3GPP | 616
	CxReasonInfo               = code3GPP | 617
	CxChargingInformation      = code3GPP | 618
	CxPrimaryEventCharging     = code3GPP | 619
	CxSecondaryEventCharging   = code3GPP | 620
	CxPrimaryCollection        = code3GPP | 621
	CxSecondaryCollection      = code3GPP | 622
	CxUserAuthorizationType    = code3GPP | 623
	CxUserDataAlreadyAvailable = code3GPP | 624
	CxConfidentialityKey       = code3GPP | 625
	CxIntegrityKey             = code3GPP | 626
	CxOriginatingRequest       = code3GPP | 633
	CxDigestAuthenticate       = code3GPP | 635
)

// AVPs that SIP servers have kept from RADIUS.
const (
	// AcctSessionID is of RFC 6733 §9.8.4.
	AcctSessionID Code = 44
	// SIPURIUser has no standard. It is the user part of the address that a request claims.
	SIPURIUser Code = 208
)
