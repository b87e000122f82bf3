package location

import (
	"regexp/syntax"
	"strings"
)

// wildcardKey returns the fixed start of a wildcard, with the first "!".
func wildcardKey(s string) string { return s[:strings.IndexByte(s, '!')+1] }

// Example returns the AOR of a distinct identity, and for a wildcard some
// identity in its range (TS 24.229 5.4.2.1.2 step 4a).
func (id *Identity) Example() string {
	if !id.Wildcarded() {
		return id.AOR
	}
	tree, _ := syntax.Parse(id.pattern.String(), syntax.Perl) // it has been compiled
	return example(tree.Simplify())
}

func example(re *syntax.Regexp) string {
	switch re.Op {
	case syntax.OpLiteral:
		return string(re.Rune)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return "0"
	case syntax.OpCharClass:
		for i := 0; i < len(re.Rune); i += 2 { // pairs of bounds
			if re.Rune[i+1] >= '0' {
				return string(max(re.Rune[i], '0'))
			}
		}
	case syntax.OpAlternate:
		return example(re.Sub[0])
	}
	var text strings.Builder
	for _, sub := range re.Sub { // what may repeat is taken once
		text.WriteString(example(sub))
	}
	return text.String()
}
