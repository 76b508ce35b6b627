package wire

import (
	"bytes"
	"time"

	"github.com/aitp-go/aitp"
	"github.com/aitp-go/aitp/aid"
)

// maxScanned bounds a value that [Scan] copies: an AID with every character
// escaped is shorter.
const maxScanned = 512

// Scan finds an envelope's header without parsing its payload, for the checks
// that come before parsing. It validates nothing else, and works on a body that
// was cut short. A field that it cannot find stays zero. For every envelope
// that [ParseEnvelope] accepts, both give the same header.
func Scan(data []byte) (h Header) {
	var timestamp []byte // converted once, however often it is repeated
	eachMember(data, func(name, value []byte) {
		switch string(name) {
		case "version":
			h.Revision = aitp.Revision(scanString(value))
		case "message_type":
			h.Type = scanString(value)
		case "message_id":
			if id := scanString(value); IsID(id) {
				h.ID = id
			}
		case "timestamp":
			timestamp = value
		case "sender":
			eachMember(value, func(name, value []byte) {
				if string(name) == "agent_id" {
					h.Sender, _ = aid.ParseName(scanString(value)) // a bad name stays zero
				}
			})
		}
	})
	if seconds, ok := natural(string(timestamp)); ok {
		h.Time = time.Unix(seconds, 0)
	}
	return h
}

func scanString(value []byte) string {
	if len(value) > maxScanned {
		return ""
	}
	return unquote(string(value))
}

// eachMember visits the complete members of the object that data starts with.
func eachMember(data []byte, visit func(name, value []byte)) {
	for separator := byte('{'); ; separator = ',' {
		var name, value []byte
		if name, data = valueAfter(separator, data); len(name) < 2 || name[0] != '"' {
			return
		}
		if value, data = valueAfter(':', data); len(value) == 0 {
			return
		}
		if bytes.IndexByte(name, '\\') >= 0 {
			visit([]byte(scanString(name)), value)
		} else {
			visit(name[1:len(name)-1], value)
		}
	}
}

// valueAfter cuts a separator and the value that follows it from data.
func valueAfter(separator byte, data []byte) (value, rest []byte) {
	if data = skipSpace(data); len(data) == 0 || data[0] != separator {
		return nil, nil
	}
	data = skipSpace(data[1:])
	end := valueEnd(data)
	return data[:end], data[end:]
}

func skipSpace(data []byte) []byte {
	for len(data) > 0 && data[0] <= ' ' {
		data = data[1:]
	}
	return data
}

// valueEnd returns the length of the value that data starts with, or 0 if it
// does not end.
func valueEnd(data []byte) int {
	depth := 0
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			if i = closingQuote(data, i); i < 0 {
				return 0
			}
			if depth == 0 {
				return i + 1
			}
		case c == '{' || c == '[':
			depth++
		case depth == 0 && (c == ',' || c == '}' || c == ']' || c <= ' '):
			return i
		case c == '}' || c == ']':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return 0
}

// closingQuote returns where the string that opens at i ends, or -1.
func closingQuote(data []byte, i int) int {
	for {
		offset := bytes.IndexByte(data[i+1:], '"')
		if offset < 0 {
			return -1
		}
		i += offset + 1
		backslashes := 0
		for data[i-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return i
		}
	}
}
