package dictionary

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/diameter-slf/slf/peering/wire"
)

// Description is a decoded message.
type Description struct {
	// Name is such as "LIA", and empty for a command that is not known.
	Name        string           `json:"name,omitempty"`
	Command     wire.Command     `json:"command"`
	Application wire.Application `json:"application"`
	Flags       string           `json:"flags"`
	HopByHop    uint32           `json:"hop_by_hop"`
	EndToEnd    uint32           `json:"end_to_end"`
	AVPs        []Field          `json:"avps"`
}

// Field is a decoded AVP.
type Field struct {
	Name   string      `json:"name"`
	Code   uint32      `json:"code"`
	Vendor wire.Vendor `json:"vendor,omitempty"`
	// Value is text, a decimal number, or "0x" and hex digits. A group has none.
	Value string `json:"value,omitempty"`
	// Meaning is the name of an enumerated value or a result.
	Meaning string  `json:"meaning,omitempty"`
	AVPs    []Field `json:"avps,omitempty"`
}

// Describe decodes a whole message.
func Describe(m wire.Message) (Description, error) {
	if len(m) < wire.HeaderLen || m.Length() != len(m) {
		return Description{}, errors.New("the message's length is not what its header says")
	}
	if fault := m.AVPs().Validate(dict.DefaultMaxGroupedDepth - 1); fault != nil {
		return Description{}, fault
	}
	// An AVP's code means the same in every application, but go-diameter looks it
	// up under the message's. Application 6 has all that the dictionary knows.
	header := m.Header()
	header.Application = wire.AppSIP
	decoded, err := diam.ReadMessage(bytes.NewReader(wire.Seal(append(wire.AppendHeader(nil, header), m.AVPs()...))), Parser())
	if err != nil {
		return Description{}, err
	}
	// A Failed-AVP may hold what cannot be decoded; any other AVP must not.
	if decoded.DecodeErr != nil && m.Find(wire.FailedAVP) == nil {
		return Description{}, decoded.DecodeErr
	}
	return Description{
		Name: CommandName(m.Application(), m.Command(), m.IsRequest()), Command: m.Command(), Application: m.Application(),
		Flags: m.Flags().String(), HopByHop: m.HopByHop(), EndToEnd: m.EndToEnd(), AVPs: fields(decoded.AVP),
	}, nil
}

func fields(avps []*diam.AVP) []Field {
	list := make([]Field, 0, len(avps))
	for _, avp := range avps {
		field := Field{Name: "Unknown", Code: avp.Code, Vendor: wire.Vendor(avp.VendorID)}
		definition, err := Parser().FindAVPByCode(uint32(wire.AppSIP), avp.Code, avp.VendorID)
		if err == nil {
			field.Name = definition.Name
		}
		switch data := avp.Data.(type) {
		case nil:
		case *diam.GroupedAVP:
			field.AVPs = fields(data.AVP)
		case datatype.Enumerated:
			field.Value = strconv.Itoa(int(data))
			for _, item := range definition.Data.Enum {
				if item.Code == int32(data) {
					field.Meaning = item.Name
				}
			}
		case datatype.Unsigned32:
			field.Value = strconv.FormatUint(uint64(data), 10)
			if wire.VendorCode(field.Vendor, field.Code) == wire.ResultCode {
				field.Meaning = wire.Result(data).Name()
			}
		case datatype.Unsigned64:
			field.Value = strconv.FormatUint(uint64(data), 10)
		case datatype.Address:
			field.Value = net.IP(data).String()
		case datatype.Time:
			field.Value = time.Time(data).UTC().Format(time.RFC3339)
		default:
			field.Value = textOrHex(data.Serialize())
		}
		list = append(list, field)
	}
	return list
}

// textOrHex keeps a peer's control characters away from terminals and logs.
func textOrHex(data []byte) string {
	if utf8.Valid(data) && !bytes.ContainsFunc(data, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return string(data)
	}
	return "0x" + hex.EncodeToString(data)
}

// String gives a line for the header and one for each AVP.
func (d Description) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s (command %d, application %d, flags %s)\n", cmp.Or(d.Name, "message"), d.Command, d.Application, d.Flags)
	writeFields(&text, d.AVPs, "  ")
	return text.String()
}

func writeFields(text *strings.Builder, list []Field, indent string) {
	const valueColumn = 32
	for _, field := range list {
		name := indent + field.Name
		if field.Name == "Unknown" {
			name = fmt.Sprintf("%sAVP %d of vendor %d", indent, field.Code, field.Vendor)
		}
		line := fmt.Sprintf("%-*s %s %s", valueColumn, name, field.Value, field.Meaning)
		text.WriteString(strings.TrimRight(line, " ") + "\n")
		writeFields(text, field.AVPs, indent+"  ")
	}
}
