package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

const (
	settingAnnotation = "setting"
	// variableAnnotation names a further variable, which beats the flag's own.
	variableAnnotation = "variable"
	// overruledAnnotation has the place in the config file of a value that a variable has beaten.
	overruledAnnotation = "overruled"
	configFlag          = "config"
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

// sourceOf says where a setting's value has come from.
func sourceOf(flag *pflag.Flag) string {
	switch source := flag.Annotations[settingAnnotation]; {
	case len(source) > 0:
		return source[0]
	case flag.Changed:
		return fromFlag
	default:
		return fromDefault
	}
}

const fromFlag, fromDefault = "flag", "default"

func noteSource(flag *pflag.Flag, source string) {
	flag.Annotations[settingAnnotation] = []string{source}
}

// applySettings fills the flags that were not given from SLF_* variables, and then from the config file.
func applySettings(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if !isSetting(flag) {
			return
		}
		for _, variable := range append(flag.Annotations[variableAnnotation], variableOf(flag)) {
			if value := os.Getenv(variable); value != "" && !flag.Changed {
				noteSource(flag, variable)
				if problem := set(flags, flag, value); problem != nil {
					err = errors.Join(err, fmt.Errorf("%s: %w", variable, problem))
				}
			}
		}
	})
	if file := flags.Lookup(configFlag); err == nil && file != nil && file.Value.String() != "" {
		return applyConfigFile(flags, file.Value.String())
	}
	return err
}

var truths = map[string]string{"yes": "true", "y": "true", "on": "true", "no": "false", "n": "false", "off": "false"}

func set(flags *pflag.FlagSet, flag *pflag.Flag, value string) error {
	if flag.Value.Type() == "bool" {
		value = cmp.Or(truths[strings.ToLower(value)], value)
	}
	return plainly(flags.Set(flag.Name, value))
}

// plainly says what a flag takes, in place of the error of Go's parser.
func plainly(err error) error {
	invalid, isInvalid := errors.AsType[*pflag.InvalidValueError](err)
	if !isInvalid {
		return err
	}
	const whole = "a whole number"
	takes := map[string]string{
		"bool": "true or false", "duration": "a time with its unit, such as 500ms, 30s or 1h30m",
		"int": whole, "uint32": whole + " from 0 up", "uint64": whole + " from 0 up",
	}[invalid.GetFlag().Value.Type()]
	if takes == "" {
		return err
	}
	return fmt.Errorf("--%s takes %s, and not %.80q", invalid.GetFlag().Name, takes, invalid.GetValue())
}

// withSources adds to an error the source of each setting that it may be about, but for flags, which are in sight.
func withSources(flags *pflag.FlagSet, err error) error {
	if err == nil {
		return nil
	}
	text := err.Error()
	flags.VisitAll(func(flag *pflag.Flag) {
		source := sourceOf(flag)
		isNamed := func(value string) bool {
			return len(value) > 1 && strings.Contains(text, strings.TrimPrefix(value, "tcp://"))
		}
		isMeant := isNamed("--"+flag.Name) || slices.ContainsFunc(valuesOf(flag), isNamed) || flag.Name == "api" && isNamed("API")
		if source != fromFlag && source != fromDefault && isMeant {
			err = fmt.Errorf("%w\n%s is %q, from %s", err, flag.Name, strings.Join(valuesOf(flag), ","), source)
		}
	})
	return err
}

func valuesOf(flag *pflag.Flag) []string {
	if list, isList := flag.Value.(pflag.SliceValue); isList {
		return list.GetSlice()
	}
	return []string{flag.Value.String()}
}
