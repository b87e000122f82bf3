package config_test

import (
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func TestTheStoresPasswordIsNeverShown(t *testing.T) {
	for url, valid := range map[string]bool{
		"postgres://u:hush@db/ims":          true,
		"postgresql://u@db?password=hush":   true,
		"postgres://u:a%40hush@/d?host=/db": true,
		"postgres://u:a@hush@db/ims":        false,
		"postgres://u:1/hush@db/ims":        false,
		"postgres://u:1?hush@db/ims":        false,
		"postgres://u:hush%@db/ims":         false,
		"host=db password=hush":             false,
	} {
		c, err := load(t, "store: '"+url+"'")
		written, _ := yaml.Marshal(c.Store)
		if shown := fmt.Sprint(c, err, string(written)); (err == nil) != valid || strings.Contains(shown, "hush") || valid && string(c.Store) != url {
			t.Errorf("%s gave %s", url, shown)
		}
	}
}
