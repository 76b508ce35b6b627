package trials

import (
	"bytes"
	"io"
	"net/http"
	"slices"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const maxFrame = 16 << 10

// frames returns the bytes of HTTP/2 frames, which no client library would send.
func frames(write func(*http2.Framer) error) string {
	var out bytes.Buffer
	if err := write(http2.NewFramer(&out, nil)); err != nil {
		panic(err)
	}
	return out.String()
}

var (
	preface  = http2.ClientPreface + frames(func(f *http2.Framer) error { return f.WriteSettings() })
	noWindow = frames(func(f *http2.Framer) error { return f.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize}) })
)

// headerBlock encodes pairs of names and values.
func headerBlock(pairs ...string) []byte {
	var out bytes.Buffer
	encoder := hpack.NewEncoder(&out)
	for pair := range slices.Chunk(pairs, 2) {
		_ = encoder.WriteField(hpack.HeaderField{Name: pair[0], Value: pair[1], Sensitive: true}) // a buffer takes it all
	}
	return out.Bytes()
}

// postFrame begins a handshake request on a stream.
func postFrame(stream uint32, endHeaders bool) string {
	return requestFrame(stream, http.MethodPost, helloPath, endHeaders)
}

func requestFrame(stream uint32, method, path string, endHeaders bool) string {
	block := headerBlock(":method", method, ":scheme", "https", ":authority", "peer", ":path", path, "content-type", "application/json")
	return frames(func(f *http2.Framer) error {
		return f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: block, EndHeaders: endHeaders})
	})
}

// awaitStreams reads until the server has answered or reset this many streams,
// or the connection fails.
func awaitStreams(conn io.Reader, streams int) error {
	ended := map[uint32]bool{}
	for framer := http2.NewFramer(nil, conn); len(ended) < streams; {
		frame, err := framer.ReadFrame()
		if err != nil {
			return err
		}
		if h := frame.Header(); h.Type == http2.FrameHeaders || h.Type == http2.FrameRSTStream {
			ended[h.StreamID] = true
		}
	}
	return nil
}

// sendUnfinished sends a body on each of some streams, and ends none. It keeps
// within the connection's flow-control window; a body must fit a stream's.
func sendUnfinished(conn io.ReadWriter, streams uint32, body string) error {
	if _, err := io.WriteString(conn, preface); err != nil {
		return err
	}
	framer, window := http2.NewFramer(conn, conn), 65535
	for n := range streams {
		for window < len(body) {
			frame, err := framer.ReadFrame()
			if err != nil {
				return err
			}
			if update, ok := frame.(*http2.WindowUpdateFrame); ok && update.StreamID == 0 {
				window += int(update.Increment)
			}
		}
		window -= len(body)
		if _, err := io.WriteString(conn, postFrame(2*n+1, true)); err != nil {
			return err
		}
		for data := range slices.Chunk([]byte(body), maxFrame) {
			if err := framer.WriteData(2*n+1, false, data); err != nil {
				return err
			}
		}
	}
	return nil
}
