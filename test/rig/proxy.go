package rig

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/emptypb"
)

// Call is a gRPC call on its way to SpiceDB.
type Call struct {
	Method string
	// Request is the encoded request, which Forward sends as it then is.
	Request []byte
	// Forward makes the call, even if the caller has gone by then.
	Forward func() error
	// Metadata is what Forward sends.
	Metadata metadata.MD

	responses []*emptypb.Empty
}

// IsWrite reports whether the call writes tuples.
func (c *Call) IsWrite() bool {
	return strings.HasSuffix(c.Method, "/WriteRelationships") || strings.HasSuffix(c.Method, "/ImportBulkRelationships")
}

// Publication is a message on its way to NATS.
type Publication struct {
	Subject string
	Forward func()
}

// Proxy stands between relsync and the real servers, to inject faults.
type Proxy struct {
	// Flags point relsync at the proxy.
	Flags []string

	onCall    atomic.Pointer[func(*Call) error]
	onPublish atomic.Pointer[func(Publication)]
}

// OnCall decides what happens to each call. If it returns an error, the caller gets that and no answer.
func (p *Proxy) OnCall(hook func(*Call) error) { p.onCall.Store(&hook) }

// OnPublish decides what happens to each message.
func (p *Proxy) OnPublish(hook func(Publication)) { p.onPublish.Store(&hook) }

// Reset lets everything through.
func (p *Proxy) Reset() {
	p.OnCall(func(call *Call) error { return call.Forward() })
	p.OnPublish(func(publication Publication) { publication.Forward() })
}

// NewProxy starts a proxy for both servers.
func (r *Rig) NewProxy() *Proxy {
	r.T.Helper()
	listen := func() net.Listener {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		Must(r.T, err)
		r.T.Cleanup(func() { _ = listener.Close() })
		return listener
	}
	spiceDB, nats := listen(), listen()
	p := &Proxy{Flags: []string{"--spicedb-endpoint", spiceDB.Addr().String(), "--nats-url", nats.Addr().String()}}
	p.Reset()
	upstream, err := grpc.NewClient(r.SpiceDBAddress, grpc.WithTransportCredentials(insecure.NewCredentials()), quickReconnect())
	Must(r.T, err)
	server := grpc.NewServer(grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error { return p.relayCall(upstream, stream) }))
	r.T.Cleanup(func() {
		server.Stop()
		_ = upstream.Close()
	})
	go func() { _ = server.Serve(spiceDB) }()
	go func() {
		for client, err := nats.Accept(); err == nil; client, err = nats.Accept() {
			go p.relayNATS(client, r.NATSAddress)
		}
	}()
	return p
}

// drain reads a stream to its end. An empty message keeps every field as unknown, and so passes any message on.
func drain(receive func(any) error) (messages []*emptypb.Empty, err error) {
	for {
		message := &emptypb.Empty{}
		if err := receive(message); errors.Is(err, io.EOF) {
			return messages, nil
		} else if err != nil {
			return nil, err
		}
		messages = append(messages, message)
	}
}

func (p *Proxy) relayCall(upstream *grpc.ClientConn, stream grpc.ServerStream) error {
	requests, err := drain(stream.RecvMsg)
	if err != nil || len(requests) == 0 {
		return err
	}
	call := &Call{Request: requests[0].ProtoReflect().GetUnknown()}
	call.Method, _ = grpc.MethodFromServerStream(stream)
	call.Metadata = metadata.MD{"authorization": metadata.ValueFromIncomingContext(stream.Context(), "authorization")}
	call.Forward = func() error {
		ctx, cancel := context.WithTimeout(metadata.NewOutgoingContext(context.Background(), call.Metadata), patience)
		defer cancel()
		client, err := upstream.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, call.Method)
		if err != nil {
			return err
		}
		requests[0].ProtoReflect().SetUnknown(call.Request)
		for _, request := range requests {
			_ = client.SendMsg(request) // a failure shows when receiving
		}
		_ = client.CloseSend()
		call.responses, err = drain(client.RecvMsg)
		return err
	}
	if err := (*p.onCall.Load())(call); err != nil {
		return err
	}
	for _, response := range call.responses {
		if err := stream.SendMsg(response); err != nil {
			return err
		}
	}
	return nil
}

func (p *Proxy) relayNATS(client net.Conn, address string) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	go func() {
		_, _ = io.Copy(client, server)
		_ = client.Close()
	}()
	for reader := bufio.NewReader(client); ; {
		line, err := reader.ReadString('\n')
		if err != nil {
			return
		}
		words := strings.Fields(line)
		if len(words) < 3 || !strings.HasSuffix(words[0], "PUB") {
			_, _ = server.Write([]byte(line))
			continue
		}
		size, _ := strconv.Atoi(words[len(words)-1])
		body := make([]byte, size+len("\r\n"))
		if _, err := io.ReadFull(reader, body); err != nil {
			return
		}
		(*p.onPublish.Load())(Publication{words[1], func() { _, _ = server.Write(append([]byte(line), body...)) }})
	}
}
