package peering

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Transport is the way in which a connection carries Diameter.
type Transport string

// The transports. TLS runs over TCP.
const (
	TCP  Transport = "tcp"
	TLS  Transport = "tls"
	SCTP Transport = "sctp"
)

// DefaultPort is 3868, or 5868 for TLS (RFC 6733 §2.1, erratum 3997).
func (t Transport) DefaultPort() uint16 {
	if t == TLS {
		return 5868
	}
	return 3868
}

// URI is a DiameterURI (RFC 6733 §4.3.1) with its defaults filled in.
type URI struct {
	// Host is a lower-case name or an IP address.
	Host      string
	Port      uint16
	Transport Transport
}

// HostPort gives host and port in the form of package net.
func (u URI) HostPort() string { return net.JoinHostPort(u.Host, strconv.Itoa(int(u.Port))) }

// String spells out port and transport, as strict peers need.
func (u URI) String() string {
	hostPort := u.HostPort()
	if u.Transport == TLS {
		return "aaas://" + hostPort + ";transport=tcp"
	}
	return "aaa://" + hostPort + ";transport=" + string(u.Transport)
}

// ParseURI reads an aaa:// or aaas:// URI.
func ParseURI(text string) (URI, error) {
	uri, err := parseURI(strings.ToLower(text))
	if err != nil {
		return URI{}, fmt.Errorf("%q is not a usable DiameterURI: %w", text, err)
	}
	return uri, nil
}

// CanonicalURI checks a DiameterURI, and spells out its port and transport.
func CanonicalURI(text string) (string, error) {
	uri, err := ParseURI(text)
	if err != nil {
		return "", err
	}
	return uri.String(), nil
}

// ParsePeer is ParseURI, but also reads host, host:port, and the tcp://, tls://
// and sctp:// forms of a listener.
func ParsePeer(text string) (URI, error) {
	scheme, rest, found := strings.Cut(text, "://")
	switch transport := Transport(strings.ToLower(scheme)); {
	case !found:
		text = "aaa://" + text
	case transport == TLS:
		text = "aaas://" + rest
	case transport == TCP || transport == SCTP:
		text = "aaa://" + rest + ";transport=" + string(transport)
	}
	return ParseURI(text)
}

func parseURI(text string) (uri URI, err error) {
	scheme, rest, _ := strings.Cut(text, "://")
	if scheme != "aaa" && scheme != "aaas" {
		return uri, errors.New("it must start with aaa:// or aaas://")
	}
	parts := strings.Split(rest, ";")
	uri.Transport = TCP
	for _, parameter := range parts[1:] {
		switch parameter {
		case "transport=tcp", "protocol=diameter":
		case "transport=sctp":
			uri.Transport = SCTP
		default:
			return uri, fmt.Errorf("%q is none of transport=tcp, transport=sctp and protocol=diameter", parameter)
		}
	}
	if scheme == "aaas" {
		if uri.Transport == SCTP {
			return uri, errors.New("DTLS over SCTP is not supported")
		}
		uri.Transport = TLS
	}
	if uri.Host, uri.Port, err = splitPort(parts[0], uri.Transport.DefaultPort()); err != nil {
		return uri, err
	}
	if uri.Port == 0 {
		return uri, errors.New("its port is zero")
	}
	if ip, err := netip.ParseAddr(uri.Host); err == nil && ip.Zone() == "" {
		uri.Host = ip.String()
		return uri, nil
	}
	uri.Host = strings.TrimSuffix(uri.Host, ".")
	return uri, CheckIdentity(uri.Host)
}

// splitPort reads host, host:port, [ip] or [ip]:port.
func splitPort(text string, fallback uint16) (host string, port uint16, err error) {
	colon := strings.LastIndexByte(text, ':')
	if colon < 0 || strings.HasSuffix(text, "]") {
		return strings.Trim(text, "[]"), fallback, nil
	}
	number, err := strconv.ParseUint(text[colon+1:], 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("port %q is not a number up to 65535", text[colon+1:])
	}
	return strings.Trim(text[:colon], "[]"), uint16(number), nil
}

const maxIdentityLen = 255

// CheckIdentity reports whether name can be a DiameterIdentity: a host or realm name.
func CheckIdentity(name string) error {
	if name == "" || len(name) > maxIdentityLen {
		return fmt.Errorf("a host or realm name has 1 to %d characters", maxIdentityLen)
	}
	for _, r := range name {
		if letter := r | 0x20; (letter < 'a' || letter > 'z') && (r < '0' || r > '9') && !strings.ContainsRune(".-_", r) {
			return fmt.Errorf("a host or realm name cannot contain %q", r)
		}
	}
	return nil
}
