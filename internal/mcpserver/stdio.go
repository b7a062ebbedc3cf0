package mcpserver

import (
	"context"
	"fmt"
	"io"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/imaphook/imaphook/internal/mcpevents"
)

// Serve answers one client on a pair of streams, until the input or ctx ends. ctx must carry the client's scope.
func (s *Server) Serve(ctx context.Context, in io.Reader, out io.Writer) error {
	err := s.protocol().Run(mcpevents.Transport(withTransport(ctx), streams(in, out)))
	if err == nil || ctx.Err() != nil {
		return nil
	}
	return brokenStreams(err)
}

func brokenStreams(err error) error {
	return fmt.Errorf("the exchange with the MCP client has failed: %w; it must write one JSON-RPC message on each line", err)
}

func streams(in io.Reader, out io.Writer) mcp.Transport {
	return &mcp.IOTransport{Reader: io.NopCloser(in), Writer: keptOpen{out}}
}

// keptOpen is a writer that its owner closes.
type keptOpen struct{ io.Writer }

func (keptOpen) Close() error { return nil }
