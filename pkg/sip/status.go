package sip

// Status is a response code.
type Status uint16

// The response codes that an IMS core sends or acts on.
const (
	StatusTrying                    Status = 100
	StatusRinging                   Status = 180
	StatusForwarded                 Status = 181
	StatusSessionProgress           Status = 183
	StatusEarlyDialogTerminated     Status = 199
	StatusOK                        Status = 200
	StatusAccepted                  Status = 202
	StatusMovedTemporarily          Status = 302
	StatusUseProxy                  Status = 305
	StatusAlternativeService        Status = 380
	StatusBadRequest                Status = 400
	StatusUnauthorized              Status = 401
	StatusForbidden                 Status = 403
	StatusNotFound                  Status = 404
	StatusMethodNotAllowed          Status = 405
	StatusNotAcceptable             Status = 406
	StatusProxyAuthRequired         Status = 407
	StatusRequestTimeout            Status = 408
	StatusUnsupportedMediaType      Status = 415
	StatusUnsupportedURIScheme      Status = 416
	StatusBadExtension              Status = 420
	StatusExtensionRequired         Status = 421
	StatusSessionIntervalTooSmall   Status = 422
	StatusIntervalTooBrief          Status = 423
	StatusFlowFailed                Status = 430
	StatusNoOutboundSupport         Status = 439
	StatusMaxBreadthExceeded        Status = 440
	StatusTemporarilyUnavailable    Status = 480
	StatusDoesNotExist              Status = 481
	StatusLoopDetected              Status = 482
	StatusTooManyHops               Status = 483
	StatusAddressIncomplete         Status = 484
	StatusBusyHere                  Status = 486
	StatusRequestTerminated         Status = 487
	StatusNotAcceptableHere         Status = 488
	StatusBadEvent                  Status = 489
	StatusRequestPending            Status = 491
	StatusSecurityAgreementRequired Status = 494
	StatusInternalError             Status = 500
	StatusNotImplemented            Status = 501
	StatusBadGateway                Status = 502
	StatusServiceUnavailable        Status = 503
	StatusServerTimeout             Status = 504
	StatusVersionNotSupported       Status = 505
	StatusMessageTooLarge           Status = 513
	StatusBusyEverywhere            Status = 600
	StatusDecline                   Status = 603
	StatusDoesNotExistAnywhere      Status = 604
)

var reasonPhrases = map[Status]string{
	StatusTrying:                    "Trying",
	StatusRinging:                   "Ringing",
	StatusForwarded:                 "Call Is Being Forwarded",
	StatusSessionProgress:           "Session Progress",
	StatusEarlyDialogTerminated:     "Early Dialog Terminated",
	StatusOK:                        "OK",
	StatusAccepted:                  "Accepted",
	StatusMovedTemporarily:          "Moved Temporarily",
	StatusUseProxy:                  "Use Proxy",
	StatusAlternativeService:        "Alternative Service",
	StatusBadRequest:                "Bad Request",
	StatusUnauthorized:              "Unauthorized",
	StatusForbidden:                 "Forbidden",
	StatusNotFound:                  "Not Found",
	StatusMethodNotAllowed:          "Method Not Allowed",
	StatusNotAcceptable:             "Not Acceptable",
	StatusProxyAuthRequired:         "Proxy Authentication Required",
	StatusRequestTimeout:            "Request Timeout",
	StatusUnsupportedMediaType:      "Unsupported Media Type",
	StatusUnsupportedURIScheme:      "Unsupported URI Scheme",
	StatusBadExtension:              "Bad Extension",
	StatusExtensionRequired:         "Extension Required",
	StatusSessionIntervalTooSmall:   "Session Interval Too Small",
	StatusIntervalTooBrief:          "Interval Too Brief",
	StatusFlowFailed:                "Flow Failed",
	StatusNoOutboundSupport:         "First Hop Lacks Outbound Support",
	StatusMaxBreadthExceeded:        "Max-Breadth Exceeded",
	StatusTemporarilyUnavailable:    "Temporarily Unavailable",
	StatusDoesNotExist:              "Call/Transaction Does Not Exist",
	StatusLoopDetected:              "Loop Detected",
	StatusTooManyHops:               "Too Many Hops",
	StatusAddressIncomplete:         "Address Incomplete",
	StatusBusyHere:                  "Busy Here",
	StatusRequestTerminated:         "Request Terminated",
	StatusNotAcceptableHere:         "Not Acceptable Here",
	StatusBadEvent:                  "Bad Event",
	StatusRequestPending:            "Request Pending",
	StatusSecurityAgreementRequired: "Security Agreement Required",
	StatusInternalError:             "Server Internal Error",
	StatusNotImplemented:            "Not Implemented",
	StatusBadGateway:                "Bad Gateway",
	StatusServiceUnavailable:        "Service Unavailable",
	StatusServerTimeout:             "Server Time-out",
	StatusVersionNotSupported:       "Version Not Supported",
	StatusMessageTooLarge:           "Message Too Large",
	StatusBusyEverywhere:            "Busy Everywhere",
	StatusDecline:                   "Decline",
	StatusDoesNotExistAnywhere:      "Does Not Exist Anywhere",
}

// Phrase returns the usual reason phrase, or "" for a code without one.
func (s Status) Phrase() string { return reasonPhrases[s] }

// Class returns the first digit.
func (s Status) Class() int { return int(s) / 100 }

// Final reports whether the response ends its transaction.
func (s Status) Final() bool { return s >= StatusOK }

// Success reports whether the response is a 2xx.
func (s Status) Success() bool { return s.Class() == 2 }
