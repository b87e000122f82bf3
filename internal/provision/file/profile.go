package file

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/provision/document"
	"github.com/imscore/imscore/pkg/cx"
)

var (
	xmlDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*>`)
	subscription   = regexp.MustCompile(`<(\w+:)?IMSSubscription\b`)
	serviceProfile = regexp.MustCompile(`<(\w+:)?ServiceProfile(\s[^>]*)?>`)
	xmlComment     = regexp.MustCompile(`(?s)<!--.*?-->`)
	tabIndent      = regexp.MustCompile(`(?m)^\t+[^\s#]`)
	goTypeName     = regexp.MustCompile(`field (\S+) not found in type \S+`)
)

// ReadProfile reads a service profile from YAML, JSON or the XML of TS 29.228 annex E.
func ReadProfile(data []byte) (document.Profile, error) {
	text, err := decode(data)
	if err != nil {
		return document.Profile{}, err
	}
	if !strings.HasPrefix(strings.TrimSpace(text), "<") {
		return readYAMLProfile(text)
	}
	if wideEncoding(data) != nil {
		text = xmlDeclaration.ReplaceAllString(text, "") // it is UTF-8 now
	}
	return readXMLProfile(strings.TrimLeft(text, " \t"))
}

func readYAMLProfile(text string) (p document.Profile, err error) {
	if err := checkUTF8(text); err != nil {
		return p, err
	}
	if at := tabIndent.FindStringIndex(text); at != nil && !looksLikeJSON(strings.TrimSpace(text)) {
		return p, fmt.Errorf("line %d: YAML is indented with spaces, not tabs", lineAt(text, at[0]))
	}
	// Text pasted from a web page has no-break spaces.
	decoder := yaml.NewDecoder(strings.NewReader(strings.ReplaceAll(text, "\u00a0", " ")))
	decoder.KnownFields(true)
	switch err := decoder.Decode(&p); {
	case errors.Is(err, io.EOF):
		return p, errors.New("the file is empty; for a profile with no services, write {}")
	case err != nil:
		message := strings.NewReplacer("yaml: unmarshal errors:\n  ", "", "yaml: ", "",
			"cannot unmarshal !!str", "found the text", "cannot unmarshal !!", "found a ", " into uint32", " where a whole number belongs, without quotes",
			" into []", " where a list belongs, of ", " into ", " in place of a ", "document.", "").Replace(err.Error())
		return p, errors.New(goTypeName.ReplaceAllString(message, `unknown key "$1"`))
	}
	var next yaml.Node
	if decoder.Decode(&next) == nil && len(next.Content) > 0 && next.Content[0].Tag != "!!null" {
		return p, fmt.Errorf("line %d: a second document begins, and a file holds one profile", next.Line)
	}
	// JSON, in which it travels, cannot tell an empty list of conditions from none.
	for _, c := range p.Criteria {
		if (c.All != nil || c.Any != nil) && len(c.All)+len(c.Any) == 0 {
			return p, fmt.Errorf("the criterion of priority %d has an empty list of conditions", c.Priority)
		}
	}
	return p, nil
}

// readXMLProfile leaves out any identities, which belong to subscribers.
func readXMLProfile(text string) (document.Profile, error) {
	criteria, err := cx.ParseCriteria([]byte(text))
	if err != nil {
		return document.Profile{}, err
	}
	p := hss.Profile{Criteria: criteria}
	if !subscription.MatchString(text) && serviceProfile.MatchString(text) {
		// A lone ServiceProfile is completed, so that its services and shared sets are read too.
		text = serviceProfile.ReplaceAllString(xmlComment.ReplaceAllString(text, ""),
			"<IMSSubscription><PrivateID>any</PrivateID>$0<PublicIdentity><Identity>sip:any</Identity></PublicIdentity>") + "</IMSSubscription>"
	}
	if subscription.MatchString(text) {
		s, err := cx.ParseSubscription([]byte(text))
		if err != nil {
			return document.Profile{}, err
		}
		if len(s.Profiles) != 1 {
			return document.Profile{}, fmt.Errorf("the subscription has %d service profiles: give a file with one", len(s.Profiles))
		}
		p.Services, p.SharedSets = s.Profiles[0].Services, s.Profiles[0].SharedSets
	}
	return document.FromProfile(p), nil
}

// WriteProfile writes YAML that [ReadProfile] reads.
func WriteProfile(w io.Writer, p document.Profile) error {
	encoder := yaml.NewEncoder(w)
	encoder.SetIndent(2)
	return errors.Join(encoder.Encode(p), encoder.Close())
}
