package sip

import "strings"

// Header names a header field that this package knows. One value stands for
// every spelling of the name: any letter case, and the compact form.
type Header uint8

// The known header fields. Others are reached through [Message.Named].
const (
	extension Header = iota
	HAccept
	HAcceptContact
	HAlertInfo
	HAllow
	HAllowEvents
	HAuthenticationInfo
	HAuthorization
	HCallID
	HCellularNetworkInfo
	HContact
	HContentDisposition
	HContentEncoding
	HContentLength
	HContentType
	HCSeq
	HDate
	HEvent
	HExpires
	HFeatureCaps
	HFlowTimer
	HFrom
	HHistoryInfo
	HIdentity
	HInReplyTo
	HMaxBreadth
	HMaxForwards
	HMinExpires
	HMinSE
	HPAccessNetworkInfo
	HPAssertedIdentity
	HPAssertedService
	HPAssociatedURI
	HPCalledPartyID
	HPChargingFunctionAddresses
	HPChargingVector
	HPDebugID
	HPEarlyMedia
	HPMediaAuthorization
	HPPreferredIdentity
	HPPreferredService
	HPPrivateNetworkIndication
	HPProfileKey
	HPServedUser
	HPUserDatabase
	HPVisitedNetworkID
	HPath
	HPrivacy
	HProxyAuthenticate
	HProxyAuthorization
	HProxyRequire
	HRAck
	HReason
	HRecordRoute
	HReferTo
	HReferredBy
	HRejectContact
	HRelayedCharge
	HRequestDisposition
	HRequire
	HResourcePriority
	HRestorationInfo
	HRetryAfter
	HRoute
	HRSeq
	HSecurityClient
	HSecurityServer
	HSecurityVerify
	HServiceRoute
	HSessionExpires
	HSubject
	HSubscriptionState
	HSupported
	HTimestamp
	HTo
	HUnsupported
	HUserAgent
	HVia
	HWarning
	HWWWAuthenticate
)

var headerNames = [...]struct{ full, compact string }{
	HAccept:                     {"Accept", ""},
	HAcceptContact:              {"Accept-Contact", "a"},
	HAlertInfo:                  {"Alert-Info", ""},
	HAllow:                      {"Allow", ""},
	HAllowEvents:                {"Allow-Events", "u"},
	HAuthenticationInfo:         {"Authentication-Info", ""},
	HAuthorization:              {"Authorization", ""},
	HCallID:                     {"Call-ID", "i"},
	HCellularNetworkInfo:        {"Cellular-Network-Info", ""},
	HContact:                    {"Contact", "m"},
	HContentDisposition:         {"Content-Disposition", ""},
	HContentEncoding:            {"Content-Encoding", "e"},
	HContentLength:              {"Content-Length", "l"},
	HContentType:                {"Content-Type", "c"},
	HCSeq:                       {"CSeq", ""},
	HDate:                       {"Date", ""},
	HEvent:                      {"Event", "o"},
	HExpires:                    {"Expires", ""},
	HFeatureCaps:                {"Feature-Caps", ""},
	HFlowTimer:                  {"Flow-Timer", ""},
	HFrom:                       {"From", "f"},
	HHistoryInfo:                {"History-Info", ""},
	HIdentity:                   {"Identity", "y"},
	HInReplyTo:                  {"In-Reply-To", ""},
	HMaxBreadth:                 {"Max-Breadth", ""},
	HMaxForwards:                {"Max-Forwards", ""},
	HMinExpires:                 {"Min-Expires", ""},
	HMinSE:                      {"Min-SE", ""},
	HPAccessNetworkInfo:         {"P-Access-Network-Info", ""},
	HPAssertedIdentity:          {"P-Asserted-Identity", ""},
	HPAssertedService:           {"P-Asserted-Service", ""},
	HPAssociatedURI:             {"P-Associated-URI", ""},
	HPCalledPartyID:             {"P-Called-Party-ID", ""},
	HPChargingFunctionAddresses: {"P-Charging-Function-Addresses", ""},
	HPChargingVector:            {"P-Charging-Vector", ""},
	HPDebugID:                   {"P-Debug-ID", ""},
	HPEarlyMedia:                {"P-Early-Media", ""},
	HPMediaAuthorization:        {"P-Media-Authorization", ""},
	HPPreferredIdentity:         {"P-Preferred-Identity", ""},
	HPPreferredService:          {"P-Preferred-Service", ""},
	HPPrivateNetworkIndication:  {"P-Private-Network-Indication", ""},
	HPProfileKey:                {"P-Profile-Key", ""},
	HPServedUser:                {"P-Served-User", ""},
	HPUserDatabase:              {"P-User-Database", ""},
	HPVisitedNetworkID:          {"P-Visited-Network-ID", ""},
	HPath:                       {"Path", ""},
	HPrivacy:                    {"Privacy", ""},
	HProxyAuthenticate:          {"Proxy-Authenticate", ""},
	HProxyAuthorization:         {"Proxy-Authorization", ""},
	HProxyRequire:               {"Proxy-Require", ""},
	HRAck:                       {"RAck", ""},
	HReason:                     {"Reason", ""},
	HRecordRoute:                {"Record-Route", ""},
	HReferTo:                    {"Refer-To", "r"},
	HReferredBy:                 {"Referred-By", "b"},
	HRejectContact:              {"Reject-Contact", "j"},
	HRelayedCharge:              {"Relayed-Charge", ""},
	HRequestDisposition:         {"Request-Disposition", "d"},
	HRequire:                    {"Require", ""},
	HResourcePriority:           {"Resource-Priority", ""},
	HRestorationInfo:            {"Restoration-Info", ""},
	HRetryAfter:                 {"Retry-After", ""},
	HRoute:                      {"Route", ""},
	HRSeq:                       {"RSeq", ""},
	HSecurityClient:             {"Security-Client", ""},
	HSecurityServer:             {"Security-Server", ""},
	HSecurityVerify:             {"Security-Verify", ""},
	HServiceRoute:               {"Service-Route", ""},
	HSessionExpires:             {"Session-Expires", "x"},
	HSubject:                    {"Subject", "s"},
	HSubscriptionState:          {"Subscription-State", ""},
	HSupported:                  {"Supported", "k"},
	HTimestamp:                  {"Timestamp", ""},
	HTo:                         {"To", "t"},
	HUnsupported:                {"Unsupported", ""},
	HUserAgent:                  {"User-Agent", ""},
	HVia:                        {"Via", "v"},
	HWarning:                    {"Warning", ""},
	HWWWAuthenticate:            {"WWW-Authenticate", ""},
}

// String returns the name as the RFCs spell it.
func (h Header) String() string { return headerNames[h].full }

type spelling struct {
	name   string
	header Header
}

// spellings is indexed by length, which leaves a handful of names to compare.
var spellings = func() (table [32][]spelling) {
	for h, names := range headerNames {
		for _, name := range []string{names.full, names.compact} {
			if name != "" {
				table[len(name)] = append(table[len(name)], spelling{name, Header(h)})
			}
		}
	}
	return table
}()

func lookupHeader(name string) Header {
	if len(name) >= len(spellings) {
		return extension
	}
	for _, s := range spellings[len(name)] {
		if s.name[0]|0x20 == name[0]|0x20 && (s.name == name || strings.EqualFold(s.name, name)) {
			return s.header
		}
	}
	return extension
}
