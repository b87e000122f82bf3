package config

import (
	"fmt"
	"os"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
)

const envPrefix = "IMSCORE_"

// LoadFile overrides c with a YAML file.
func (c *Config) LoadFile(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("cannot read the config file: %w", err)
	}
	var document yaml.Node
	if err := yaml.Unmarshal(data, &document); err != nil {
		return fmt.Errorf("%s: %s", path, strings.TrimPrefix(err.Error(), "yaml: "))
	}
	for _, root := range document.Content {
		if err := decode(root, reflect.ValueOf(c).Elem(), ""); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return nil
}

// LoadEnv overrides c with variables such as IMSCORE_LOG_LEVEL for log.level.
func (c *Config) LoadEnv(lookup func(string) (string, bool)) error {
	for _, key := range Keys() {
		name := envPrefix + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
		if value, ok := lookup(name); ok && value != "" {
			if err := c.Set(key, value); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

// Set overrides one key. A list takes values with commas between them, or YAML
// in flow style.
func (c *Config) Set(key, value string) error {
	target, path := reflect.ValueOf(c).Elem(), ""
	for name := range strings.SplitSeq(key, ".") {
		var err error
		if target, err = child(target, path, name); err != nil {
			return err
		}
		path = join(path, name)
	}
	node, err := nodeOf(value, target.Type())
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return decode(node, target, key)
}

func nodeOf(value string, t reflect.Type) (*yaml.Node, error) {
	scalar := func(s string) *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode, Value: strings.TrimSpace(s)} }
	if t.Kind() != reflect.Slice && t.Kind() != reflect.Map {
		return scalar(value), nil
	}
	var document yaml.Node
	err := yaml.Unmarshal([]byte(value), &document)
	if err == nil && len(document.Content) == 1 && document.Content[0].Style == yaml.FlowStyle {
		return document.Content[0], nil
	} else if err != nil && strings.Contains(value, "{") {
		return nil, err
	}
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for item := range strings.SplitSeq(value, ",") {
		list.Content = append(list.Content, scalar(item))
	}
	return list, nil
}

// Keys lists every key that holds a value or a list, such as "log.level".
func Keys() []string { return leaves(reflect.TypeFor[Config](), "") }

func leaves(t reflect.Type, path string) (keys []string) {
	if !isSection(t) {
		return []string{path}
	}
	for _, f := range fieldsOf(t) {
		keys = append(keys, leaves(f.Type, join(path, f.Tag.Get("yaml")))...)
	}
	return keys
}
