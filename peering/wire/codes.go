package wire

// Application is an Application-ID.
type Application uint32

// Applications that this module knows.
const (
	AppBase       Application = 0
	AppAccounting Application = 3
	AppSIP        Application = 6
	AppCx         Application = 16777216
	AppSh         Application = 16777217
	AppZh         Application = 16777221
	AppS6a        Application = 16777251 // and S6d
	AppS13        Application = 16777252
	AppSWx        Application = 16777265
	AppSLh        Application = 16777291
	AppRelay      Application = 0xffffffff
)

// Vendor3GPP is the enterprise number of 3GPP.
const Vendor3GPP Vendor = 10415

// Vendor returns the vendor that defines the application, if it is known.
func (a Application) Vendor() Vendor {
	switch a {
	case AppCx, AppSh, AppZh, AppS6a, AppS13, AppSWx, AppSLh,
		appWx, appZn, appRx, appGx, appSTa, appSLg, appSWm, appGxx, appS9, appS6b, appSy, appSd, appS6m, appS6c, appSGd, appS6t:
		return Vendor3GPP
	default:
		return 0
	}
}

// Applications of 3GPP that are only routed. Peers look for them under that vendor.
const (
	appWx, appZn, appRx, appGx     Application = 16777219, 16777220, 16777236, 16777238
	appSTa, appSLg, appSWm, appGxx Application = 16777250, 16777255, 16777264, 16777266
	appS9, appS6b, appSy, appSd    Application = 16777267, 16777272, 16777302, 16777303
	appS6m, appS6c, appSGd, appS6t Application = 16777310, 16777312, 16777313, 16777345
)

// Command is a command code, the same for a request and its answer.
type Command uint32

// Commands of RFC 6733 §3.1 and RFC 4740 §8.
const (
	CapabilitiesExchange    Command = 257
	ReAuth                  Command = 258
	Accounting              Command = 271
	AbortSession            Command = 274
	SessionTermination      Command = 275
	DeviceWatchdog          Command = 280
	DisconnectPeer          Command = 282
	UserAuthorization       Command = 283
	ServerAssignment        Command = 284
	LocationInfo            Command = 285
	MultimediaAuth          Command = 286
	RegistrationTermination Command = 287
	PushProfile             Command = 288
)

// AVPs of RFC 6733 §4.5 and §9.8.
const (
	UserName                    Code = 1
	SessionTimeout              Code = 27
	ProxyState                  Code = 33
	EventTimestamp              Code = 55
	HostIPAddress               Code = 257
	AuthApplicationID           Code = 258
	AcctApplicationID           Code = 259
	VendorSpecificApplicationID Code = 260
	RedirectHostUsage           Code = 261
	RedirectMaxCacheTime        Code = 262
	SessionID                   Code = 263
	OriginHost                  Code = 264
	SupportedVendorID           Code = 265
	VendorID                    Code = 266
	FirmwareRevision            Code = 267
	ResultCode                  Code = 268
	ProductName                 Code = 269
	DisconnectCause             Code = 273
	AuthGracePeriod             Code = 276
	AuthSessionState            Code = 277
	OriginStateID               Code = 278
	FailedAVP                   Code = 279
	ProxyHost                   Code = 280
	ErrorMessage                Code = 281
	RouteRecord                 Code = 282
	DestinationRealm            Code = 283
	ProxyInfo                   Code = 284
	ReAuthRequestType           Code = 285
	AuthorizationLifetime       Code = 291
	RedirectHost                Code = 292
	DestinationHost             Code = 293
	ErrorReportingHost          Code = 294
	TerminationCause            Code = 295
	OriginRealm                 Code = 296
	ExperimentalResult          Code = 297
	ExperimentalResultCode      Code = 298
	InbandSecurityID            Code = 299
	AccountingRecordType        Code = 480
	AccountingRecordNumber      Code = 485
)

// AVPs of RFC 5090 §4, which RFC 4740 imports.
const (
	DigestResponse       Code = 103
	DigestRealm          Code = 104
	DigestNonce          Code = 105
	DigestResponseAuth   Code = 106
	DigestNextnonce      Code = 107
	DigestMethod         Code = 108
	DigestURI            Code = 109
	DigestQop            Code = 110
	DigestAlgorithm      Code = 111
	DigestEntityBodyHash Code = 112
	DigestCNonce         Code = 113
	DigestNonceCount     Code = 114
	DigestUsername       Code = 115
	DigestOpaque         Code = 116
	DigestAuthParam      Code = 117
	DigestAKAAuts        Code = 118
	DigestDomain         Code = 119
	DigestStale          Code = 120
	DigestHA1            Code = 121
	SIPAOR               Code = 122
)

// AVPs of RFC 4740 §9.
const (
	SIPAccountingInformation    Code = 368
	SIPAccountingServerURI      Code = 369
	SIPCreditControlServerURI   Code = 370
	SIPServerURI                Code = 371
	SIPServerCapabilities       Code = 372
	SIPMandatoryCapability      Code = 373
	SIPOptionalCapability       Code = 374
	SIPServerAssignmentType     Code = 375
	SIPAuthDataItem             Code = 376
	SIPAuthenticationScheme     Code = 377
	SIPItemNumber               Code = 378
	SIPAuthenticate             Code = 379
	SIPAuthorization            Code = 380
	SIPAuthenticationInfo       Code = 381
	SIPNumberAuthItems          Code = 382
	SIPDeregistrationReason     Code = 383
	SIPReasonCode               Code = 384
	SIPReasonInfo               Code = 385
	SIPVisitedNetworkID         Code = 386
	SIPUserAuthorizationType    Code = 387
	SIPSupportedUserDataType    Code = 388
	SIPUserData                 Code = 389
	SIPUserDataType             Code = 390
	SIPUserDataContents         Code = 391
	SIPUserDataAlreadyAvailable Code = 392
	SIPMethod                   Code = 393
)

// AVPs of RFC 9390.
const (
	SessionGroupInfo             Code = 671
	SessionGroupControlVector    Code = 672
	SessionGroupID               Code = 673
	GroupResponseAction          Code = 674
	SessionGroupCapabilityVector Code = 675
)

// AVPs of message priority (RFC 7944), overload control (RFC 7683 §7) and load (RFC 8583).
const (
	DRMP                  Code = 301
	OCSupportedFeatures   Code = 621
	OCFeatureVector       Code = 622
	OCOLR                 Code = 623
	OCSequenceNumber      Code = 624
	OCValidityDuration    Code = 625
	OCReportType          Code = 626
	OCReductionPercentage Code = 627
	Load                  Code = 650
)

const code3GPP = Code(Vendor3GPP) << 32

// 3GPP's AVPs that carry an identity or describe a call.
const (
	PublicIdentity      = code3GPP | 601
	UserIdentity        = code3GPP | 700
	MSISDN              = code3GPP | 701
	RoleOfNode          = code3GPP | 829
	UserSessionID       = code3GPP | 830
	CallingPartyAddress = code3GPP | 831
	CalledPartyAddress  = code3GPP | 832
	ServiceInformation  = code3GPP | 873
	IMSInformation      = code3GPP | 876
)

// mandatory is the M bit that we send: set unless the definition forbids it.
func (c Code) mandatory() bool {
	return c != ProductName && c != FirmwareRevision && c != ErrorMessage && c != ErrorReportingHost &&
		c != DRMP && c != CxDigestAuthenticate && (c < OCSupportedFeatures || c > OCReductionPercentage) &&
		(c < SessionGroupInfo || c > SessionGroupCapabilityVector)
}

// Grouped reports whether this package knows the AVP to be a group.
// Failed-AVP is left out, because it holds broken AVPs by design.
func (c Code) Grouped() bool {
	switch c {
	case VendorSpecificApplicationID, ProxyInfo, ExperimentalResult,
		SIPAccountingInformation, SIPServerCapabilities, SIPAuthDataItem, SIPAuthenticate,
		SIPAuthorization, SIPAuthenticationInfo, SIPDeregistrationReason, SIPUserData,
		SessionGroupInfo, OCSupportedFeatures, OCOLR, UserIdentity, ServiceInformation, IMSInformation,
		CxServerCapabilities, CxAuthDataItem, CxDeregistrationReason, CxChargingInformation, CxDigestAuthenticate:
		return true
	default:
		return false
	}
}

// minDataLen is the size of the zeroes that stand for an AVP in a Failed-AVP
// (RFC 6733 §7.5).
func (c Code) minDataLen() int {
	switch c {
	case HostIPAddress:
		return 6
	case SessionTimeout, EventTimestamp, AuthApplicationID, AcctApplicationID, RedirectHostUsage,
		RedirectMaxCacheTime, SupportedVendorID, VendorID, FirmwareRevision, ResultCode, DisconnectCause,
		AuthGracePeriod, AuthSessionState, OriginStateID, ReAuthRequestType, AuthorizationLifetime,
		TerminationCause, ExperimentalResultCode, InbandSecurityID, AccountingRecordType,
		AccountingRecordNumber, SIPMandatoryCapability, SIPOptionalCapability, SIPServerAssignmentType,
		SIPAuthenticationScheme, SIPItemNumber, SIPNumberAuthItems, SIPReasonCode,
		SIPUserAuthorizationType, SIPUserDataAlreadyAvailable, SessionGroupControlVector,
		GroupResponseAction, SessionGroupCapabilityVector, RoleOfNode,
		CxMandatoryCapability, CxOptionalCapability, CxNumberAuthItems, CxItemNumber, CxServerAssignmentType,
		CxReasonCode, CxUserAuthorizationType, CxUserDataAlreadyAvailable, CxOriginatingRequest:
		return 4
	default:
		if c.Grouped() {
			return 0
		}
		return 1 // some decoders refuse an empty string
	}
}

// SessionState is a value of Auth-Session-State (RFC 6733 §8.11).
type SessionState uint32

// The values of Auth-Session-State.
const (
	StateMaintained   SessionState = 0
	NoStateMaintained SessionState = 1
)
