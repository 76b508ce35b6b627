package record_test

import (
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/aitp-go/aitp/denylist"
	"github.com/aitp-go/aitp/internal/storetest"
	"github.com/aitp-go/aitp/internal/testkit"
	"github.com/aitp-go/aitp/store/internal/record"
)

// A field that is added to a record fails here until the format holds it.
func TestEveryFieldIsStored(t *testing.T) {
	r := storetest.Revoked(storetest.Record(1))
	for _, part := range []reflect.Value{reflect.ValueOf(r), reflect.ValueOf(r.Principal), reflect.ValueOf(r.Hops[0])} {
		for field, value := range part.Fields() {
			assert.False(t, value.IsZero(), "storetest.Record must set %s", field.Name)
		}
	}
	assert.Equal(t, &r, testkit.Must(record.Decode(testkit.Must(record.Encode(&r)))))
}

func TestVersion1(t *testing.T) {
	r := &denylist.Record{ID: "i", Peer: "p", Grants: []string{"a", "bc"}, Issued: time.Unix(1, 2), Expires: time.Unix(256, 0)}
	stored := testkit.Must(hex.DecodeString(strings.Join([]string{
		"01", "00000169", strings.Repeat("000000", 6), "00000170", "000000", "00",
		"0000000000000001" + "00000002", "0000000000000100" + "00000000", "fffffff1886e0900" + "00000000",
		"00", "00000161", "0000026263",
	}, "")))
	assert.Equal(t, stored, testkit.Must(record.Encode(r)))
	assert.Equal(t, r, testkit.Must(record.Decode(stored)))

	stored[0] = 2
	_, err := record.Decode(stored)
	require.ErrorContains(t, err, "has version 2")
}

// Each record has one stored form.
func FuzzDecode(f *testing.F) {
	for _, r := range []denylist.Record{{}, storetest.Record(1), storetest.Revoked(storetest.Record(2))} {
		f.Add(testkit.Must(record.Encode(&r)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := record.Decode(data); err == nil {
			require.Equal(t, data, testkit.Must(record.Encode(r)))
		}
	})
}
