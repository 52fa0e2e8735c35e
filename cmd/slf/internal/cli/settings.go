package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

const (
	settingAnnotation = "setting"
	configFlag        = "config"
	maxConfigFile     = 1 << 20
)

// settings declares flags that may also come from the environment or a config file.
func settings(flags *pflag.FlagSet, declare func(*pflag.FlagSet)) {
	declared := pflag.NewFlagSet("", pflag.ContinueOnError)
	declared.SortFlags, flags.SortFlags = false, false
	declare(declared)
	declared.VisitAll(func(flag *pflag.Flag) { flag.Annotations = map[string][]string{settingAnnotation: nil} })
	flags.AddFlagSet(declared)
}

func isSetting(flag *pflag.Flag) bool {
	_, marked := flag.Annotations[settingAnnotation]
	return marked
}

func variableOf(flag *pflag.Flag) string {
	return "SLF_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
}

// applySettings fills the flags that were not given from SLF_* variables, and then from the config file.
func applySettings(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if value := os.Getenv(variableOf(flag)); value != "" && isSetting(flag) && !flag.Changed {
			if setErr := flags.Set(flag.Name, value); setErr != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", variableOf(flag), setErr))
			}
		}
	})
	if file := flags.Lookup(configFlag); err == nil && file != nil && file.Value.String() != "" {
		return applyConfigFile(flags, file.Value.String())
	}
	return err
}

func applyConfigFile(flags *pflag.FlagSet, path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	} else if len(text) > maxConfigFile {
		return fmt.Errorf("%s is longer than %d bytes", path, maxConfigFile)
	}
	var document yaml.Node
	if err := yaml.Unmarshal(text, &document); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	} else if len(document.Content) == 0 {
		return nil
	} else if document.Content[0].Kind != yaml.MappingNode {
		return fmt.Errorf("%s must hold lines of the form 'setting: value'", path)
	}
	seen := map[string]bool{}
	for pairs := document.Content[0].Content; len(pairs) > 0; pairs = pairs[2:] {
		name := strings.ReplaceAll(pairs[0].Value, "_", "-")
		flag := flags.Lookup(name)
		var problem error
		switch {
		case flag == nil || !isSetting(flag) || name == configFlag:
			problem = errors.New("no such setting; the settings are named as the command's flags")
		case seen[name]:
			problem = errors.New("it is set twice")
		case !flag.Changed:
			problem = setFromYAML(flags, flag, pairs[1])
		}
		if seen[name] = true; problem != nil {
			err = errors.Join(err, fmt.Errorf("%s, line %d: %s: %w", path, pairs[0].Line, pairs[0].Value, problem))
		}
	}
	return err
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
		if err := flags.Set(flag.Name, v.Value); err != nil {
			return err
		}
	}
	return nil
}

func configCommand() *cobra.Command {
	return group("config", "Check a node's configuration", group("check", "Check a node's config file, variables and flags without starting it",
		checkCommand(locatorCommand()), checkCommand(serverCommand())))
}

// checkCommand is a node's command, made to stop short of running.
func checkCommand(node *cobra.Command) *cobra.Command {
	node.Short, node.Long, node.Example = "Check the settings of 'slf "+node.Name()+"'", "", "  slf config check "+node.Name()+" --config slf.yaml"
	node.RunE = func(cmd *cobra.Command, _ []string) error {
		_, err := fmt.Fprintln(cmd.OutOrStdout(), "the configuration is valid")
		return err
	}
	return node
}
