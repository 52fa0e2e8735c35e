package wire

import "strconv"

// Result is a value of Result-Code.
type Result uint32

// Results of RFC 6733 §7.1 and RFC 4740 §10.1.
const (
	MultiRoundAuth Result = 1001

	Success                        Result = 2001
	LimitedSuccess                 Result = 2002
	FirstRegistration              Result = 2003
	SubsequentRegistration         Result = 2004
	UnregisteredService            Result = 2005
	SuccessServerNameNotStored     Result = 2006
	ServerSelection                Result = 2007
	SuccessAuthSentServerNotStored Result = 2008

	CommandUnsupported     Result = 3001
	UnableToDeliver        Result = 3002
	RealmNotServed         Result = 3003
	TooBusy                Result = 3004
	LoopDetected           Result = 3005
	RedirectIndication     Result = 3006
	ApplicationUnsupported Result = 3007
	InvalidHeaderBits      Result = 3008
	InvalidAVPBits         Result = 3009
	UnknownPeer            Result = 3010

	AuthenticationRejected Result = 4001
	OutOfSpace             Result = 4002
	ElectionLost           Result = 4003
	UserNameRequired       Result = 4013

	AVPUnsupported            Result = 5001
	UnknownSessionID          Result = 5002
	AuthorizationRejected     Result = 5003
	InvalidAVPValue           Result = 5004
	MissingAVP                Result = 5005
	ResourcesExceeded         Result = 5006
	AVPOccursTooManyTimes     Result = 5009
	NoCommonApplication       Result = 5010
	UnsupportedVersion        Result = 5011
	UnableToComply            Result = 5012
	InvalidAVPLength          Result = 5014
	InvalidMessageLength      Result = 5015
	NoCommonSecurity          Result = 5017
	UserUnknown               Result = 5032
	IdentitiesDontMatch       Result = 5033
	IdentityNotRegistered     Result = 5034
	RoamingNotAllowed         Result = 5035
	IdentityAlreadyRegistered Result = 5036
	AuthSchemeNotSupported    Result = 5037
	ErrorInAssignmentType     Result = 5038
	TooMuchData               Result = 5039
	NotSupportedUserData      Result = 5040
)

// IsSuccess reports whether the result is of the class 2xxx.
func (r Result) IsSuccess() bool { return r/1000 == 2 }

// IsProtocolError reports whether the result goes with the E bit (RFC 6733 §7.1.3).
func (r Result) IsProtocolError() bool { return r/1000 == 3 }

// String gives the number, and the name if it is known.
func (r Result) String() string {
	number := strconv.FormatUint(uint64(r), 10)
	if name := r.Name(); name != "" {
		return number + " " + name
	}
	return number
}

// Name gives the result's name in its RFC, or "" if it is not known.
func (r Result) Name() string {
	if name, ok := resultNames[r]; ok {
		return "DIAMETER_" + name
	}
	return ""
}

var resultNames = map[Result]string{
	MultiRoundAuth:                 "MULTI_ROUND_AUTH",
	Success:                        "SUCCESS",
	LimitedSuccess:                 "LIMITED_SUCCESS",
	FirstRegistration:              "FIRST_REGISTRATION",
	SubsequentRegistration:         "SUBSEQUENT_REGISTRATION",
	UnregisteredService:            "UNREGISTERED_SERVICE",
	SuccessServerNameNotStored:     "SUCCESS_SERVER_NAME_NOT_STORED",
	ServerSelection:                "SERVER_SELECTION",
	SuccessAuthSentServerNotStored: "SUCCESS_AUTH_SENT_SERVER_NOT_STORED",
	CommandUnsupported:             "COMMAND_UNSUPPORTED",
	UnableToDeliver:                "UNABLE_TO_DELIVER",
	RealmNotServed:                 "REALM_NOT_SERVED",
	TooBusy:                        "TOO_BUSY",
	LoopDetected:                   "LOOP_DETECTED",
	RedirectIndication:             "REDIRECT_INDICATION",
	ApplicationUnsupported:         "APPLICATION_UNSUPPORTED",
	InvalidHeaderBits:              "INVALID_HDR_BITS",
	InvalidAVPBits:                 "INVALID_AVP_BITS",
	UnknownPeer:                    "UNKNOWN_PEER",
	AuthenticationRejected:         "AUTHENTICATION_REJECTED",
	OutOfSpace:                     "OUT_OF_SPACE",
	ElectionLost:                   "ELECTION_LOST",
	UserNameRequired:               "USER_NAME_REQUIRED",
	AVPUnsupported:                 "AVP_UNSUPPORTED",
	UnknownSessionID:               "UNKNOWN_SESSION_ID",
	AuthorizationRejected:          "AUTHORIZATION_REJECTED",
	InvalidAVPValue:                "INVALID_AVP_VALUE",
	MissingAVP:                     "MISSING_AVP",
	ResourcesExceeded:              "RESOURCES_EXCEEDED",
	AVPOccursTooManyTimes:          "AVP_OCCURS_TOO_MANY_TIMES",
	NoCommonApplication:            "NO_COMMON_APPLICATION",
	UnsupportedVersion:             "UNSUPPORTED_VERSION",
	UnableToComply:                 "UNABLE_TO_COMPLY",
	InvalidAVPLength:               "INVALID_AVP_LENGTH",
	InvalidMessageLength:           "INVALID_MESSAGE_LENGTH",
	NoCommonSecurity:               "NO_COMMON_SECURITY",
	UserUnknown:                    "ERROR_USER_UNKNOWN",
	IdentitiesDontMatch:            "ERROR_IDENTITIES_DONT_MATCH",
	IdentityNotRegistered:          "ERROR_IDENTITY_NOT_REGISTERED",
	RoamingNotAllowed:              "ERROR_ROAMING_NOT_ALLOWED",
	IdentityAlreadyRegistered:      "ERROR_IDENTITY_ALREADY_REGISTERED",
	AuthSchemeNotSupported:         "ERROR_AUTH_SCHEME_NOT_SUPPORTED",
	ErrorInAssignmentType:          "ERROR_IN_ASSIGNMENT_TYPE",
	TooMuchData:                    "ERROR_TOO_MUCH_DATA",
	NotSupportedUserData:           "ERROR_NOT_SUPPORTED_USER_DATA",
}
