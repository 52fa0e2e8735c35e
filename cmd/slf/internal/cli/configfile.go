package cli

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/diameter-slf/slf/internal/textfile"
)

const maxConfigFile = 1 << 20

func applyConfigFile(flags *pflag.FlagSet, path string) error {
	text, err := textfile.ReadBytes(path, maxConfigFile)
	if err != nil {
		return err
	}
	var document yaml.Node
	switch err := yaml.Unmarshal(text, &document); {
	case err != nil:
		return explainYAML(path, string(text), err)
	case len(document.Content) == 0:
		return nil
	case document.Content[0].Kind != yaml.MappingNode:
		return fmt.Errorf("%s must hold lines of the form 'setting: value'", path)
	}
	seen := map[string]bool{}
	for pairs := document.Content[0].Content; len(pairs) > 0; pairs = pairs[2:] {
		name, place := strings.ReplaceAll(pairs[0].Value, "_", "-"), fmt.Sprintf("%s, line %d", path, pairs[0].Line)
		flag := flags.Lookup(name)
		var problem error
		switch {
		case flag == nil || !isSetting(flag) || name == configFlag:
			problem = errors.New("no such setting; the settings are named as the command's flags")
		case seen[name]:
			problem = errors.New("it is set twice")
		case !flag.Changed:
			noteSource(flag, place)
			problem = setFromYAML(flags, flag, pairs[1])
		case sourceOf(flag) != fromFlag:
			flag.Annotations[overruledAnnotation] = []string{place}
		}
		seen[name] = true
		if problem != nil {
			err = errors.Join(err, fmt.Errorf("%s: %s: %w", place, pairs[0].Value, problem))
		}
	}
	return err
}

var bareStar = regexp.MustCompile(`^[^#"']*?(^|[\s\[,])(\*[^\s,\]]*)`)

// explainYAML finds a pattern such as *.example.com, which YAML takes for an alias.
func explainYAML(path, text string, err error) error {
	for i, line := range strings.Split(text, "\n") {
		if found := bareStar.FindStringSubmatch(line); found != nil {
			return fmt.Errorf("%s, line %d: a value that starts with * needs quotes, as in %q", path, i+1, found[2])
		}
	}
	return fmt.Errorf("%s: %s", path, strings.TrimPrefix(err.Error(), "yaml: "))
}

func setFromYAML(flags *pflag.FlagSet, flag *pflag.Flag, value *yaml.Node) error {
	values := []*yaml.Node{value}
	if _, isList := flag.Value.(pflag.SliceValue); isList && value.Kind == yaml.SequenceNode {
		values = value.Content
	}
	for _, v := range values {
		if v.Kind != yaml.ScalarNode || v.Tag == "!!null" {
			return fmt.Errorf("it takes a value of type %s", flag.Value.Type())
		}
		if err := set(flags, flag, v.Value); err != nil {
			return err
		}
	}
	return nil
}
