package file

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/provision/document"
)

// listSeparator parts several numbers, identities or line identifiers in one cell.
const listSeparator = "|"

// field is an attribute that a column can hold.
type field int

// Those before impuField are the columns of our own CSV, in order.
const (
	impiField field = iota
	imsiField
	msisdnField
	algorithmField
	kField
	opField
	opcField
	amfField
	sqnField
	passwordField
	lineIDsField
	addressField
	profileField
	disabledField
	serviceField
	serverField
	identitiesField
	impuField
	nameField
	displayNameField
	opTypeField
	opOrOPcField
	fieldCount
)

// headings lists the names of each field, ours first.
var headings = [fieldCount][]string{
	impiField: {"impi"}, imsiField: {"imsi"}, msisdnField: {"msisdn", "msisdns"},
	algorithmField: {"algorithm", "auth"}, kField: {"k", "ki", "key"}, opField: {"op"}, opcField: {"opc"},
	amfField: {"amf"}, sqnField: {"sqn"}, passwordField: {"password"}, lineIDsField: {"line_ids"},
	addressField: {"giba_address"}, profileField: {"service_profile"}, disabledField: {"disabled"},
	serviceField: {"is_service"}, serverField: {"application_server"}, identitiesField: {"identities"},
	impuField: {"impu"}, nameField: {"name", "username"}, displayNameField: {"display_name"},
	opTypeField: {"op_type"}, opOrOPcField: {"op/opc"},
}

func (f field) String() string { return headings[f][0] }

// row is the values of one subscriber, from whatever format. An empty one says nothing.
type row struct {
	place  string
	label  func(field) string // names the column
	values [fieldCount]string
	hexSQN bool
	fault  error
}

// get parses a value, if there is one, and notes the row's first fault.
func get[T any](r *row, f field, parse func(string) (T, error)) *T {
	text := unguard(r.values[f])
	if text == "" {
		return nil
	}
	value, err := parse(text)
	if !utf8.ValidString(text) {
		err = errors.New("is not in UTF-8: save the file as CSV UTF-8")
	}
	if err != nil {
		r.fail(f, err)
	}
	return &value
}

func (r *row) fail(f field, err error) {
	if r.fault == nil {
		r.fault = fmt.Errorf("%s, %s: the value %w", r.place, r.label(f), err)
	}
}

// text is [get] for a string, which is empty if absent.
func (r *row) text(f field, parse func(string) (string, error)) string {
	if value := get(r, f, parse); value != nil {
		return *value
	}
	return ""
}

func verbatim(text string) (string, error) { return text, nil }

func listOf(parse func(string) (string, error)) func(string) ([]string, error) {
	return func(text string) (list []string, err error) {
		for item := range strings.SplitSeq(text, listSeparator) {
			if item = strings.TrimSpace(item); item != "" && err == nil {
				item, err = parse(item)
				list = append(list, item)
			}
		}
		return list, err
	}
}

func (r *row) entry() (Entry, error) {
	for f, value := range r.values {
		r.values[f] = strings.TrimSpace(value)
	}
	intact := strings.HasPrefix(r.values[imsiField], guardMark)
	p := document.Patch{
		IMPI:              r.text(impiField, verbatim),
		IMSI:              get(r, imsiField, func(text string) (string, error) { return parseIMSI(strings.TrimPrefix(text, guardMark), intact) }),
		MSISDNs:           get(r, msisdnField, listOf(parseMSISDN)),
		SIM:               r.sim(),
		Password:          (*hss.Password)(get(r, passwordField, parsePassword)),
		LineIDs:           get(r, lineIDsField, listOf(verbatim)),
		Address:           get(r, addressField, verbatim),
		Profile:           get(r, profileField, verbatim),
		Disabled:          get(r, disabledField, parseBool),
		Service:           get(r, serviceField, parseBool),
		ApplicationServer: get(r, serverField, verbatim),
		DisplayName:       get(r, displayNameField, verbatim),
	}
	// Beside an IMSI, pySim's and srsRAN's "name" is only a label.
	if p.IMPI == "" && p.IMSI == nil && p.SIM == nil {
		p.IMPI = r.text(nameField, verbatim)
	}
	if ids := get(r, identitiesField, parseIdentities); ids != nil {
		p.Identities = *ids
	}
	if uris := get(r, impuField, listOf(verbatim)); uris != nil {
		for _, uri := range *uris {
			p.EditIdentities = append(p.EditIdentities, document.IdentityPatch{URI: uri})
		}
	}
	switch {
	case p.IMPI == "" && p.IMSI == nil:
		r.fail(imsiField, errMissing)
	case p.SIM == nil && p.Password == nil && p.LineIDs == nil && p.Address == nil && p.Service == nil:
		// Our own rows, which alone may lack credentials, all say whether they are a service.
		r.fail(kField, errMissing)
	}
	return Entry{Place: r.place, Patch: p}, r.fault
}

var errMissing = errors.New("is missing")

func (r *row) sim() *document.SIM {
	sim := &document.SIM{
		K: r.text(kField, parseKey), Algorithm: r.text(algorithmField, parseAlgorithm), AMF: r.text(amfField, parseAMF),
	}
	if sim.Algorithm != "xor" {
		sim.OP, sim.OPc = r.operatorKey()
	}
	if text := unguard(r.values[sqnField]); text != "" {
		var err error
		if sim.SQN, err = ParseSQN(text, r.hexSQN); err != nil {
			r.fail(sqnField, err)
		}
	}
	switch hasOperatorKey := sim.OP != "" || sim.OPc != ""; {
	case sim.K == "" && hasOperatorKey:
		r.fail(kField, errMissing)
	case sim.K == "":
		return nil
	case !hasOperatorKey && sim.Algorithm != "xor":
		r.fail(opcField, errors.New("is missing, and so is OP"))
	}
	return sim
}

// operatorKey prefers OPc where a file has both, as Open5GS does.
func (r *row) operatorKey() (op, opc string) {
	kind := strings.ToLower(r.values[opTypeField])
	switch either := r.text(opOrOPcField, parseKey); {
	case either != "" && kind == "op":
		return either, ""
	case either != "" && kind == "opc":
		return "", either
	case either != "":
		r.fail(opTypeField, errors.New("is neither op nor opc"))
	}
	if opc = r.text(opcField, parseKey); opc != "" {
		return "", opc
	}
	return r.text(opField, parseKey), ""
}

func parseAlgorithm(text string) (string, error) {
	switch strings.ToLower(text) {
	case "mil", "milenage":
		return "milenage", nil
	case "xor":
		return "xor", nil
	}
	return "", errors.New("is none of mil, milenage and xor")
}

func parsePassword(text string) (string, error) {
	if scientific.MatchString(text) {
		return "", errors.New("was rounded by a spreadsheet" + asText)
	}
	return text, nil
}

func parseIdentities(text string) (ids []document.Identity, err error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&ids) != nil {
		return nil, errors.New("is not a JSON array of public identities, as an export writes it")
	}
	return ids, nil
}
