package document

import (
	"fmt"
	"slices"
	"strings"
)

// names spells the values of an enumeration that counts from 0.
type names[T ~uint8] []string

func (n names[T]) name(value T) string { return n[value] }

// parse takes an absent name as the first.
func (n names[T]) parse(field, name string) (T, error) {
	i := slices.Index(n, strings.ToLower(strings.TrimSpace(name)))
	if i < 0 && name != "" {
		return 0, fmt.Errorf("%s must be one of: %s", field, strings.Join(n, ", "))
	}
	return T(max(i, 0)), nil
}

func convert[From, To any](list []From, one func(From) To) []To {
	if len(list) == 0 {
		return nil
	}
	out := make([]To, len(list))
	for i, item := range list {
		out[i] = one(item)
	}
	return out
}
