package e2e

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/test/rig"
)

// certificate writes a key, and a certificate for loopback that is its own authority.
func certificate(r *rig.Rig, name string) (certFile, keyFile string) {
	r.T.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	rig.Must(r.T, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = name
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	rig.Must(r.T, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	rig.Must(r.T, err)
	return r.WriteFile(name+".pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		r.WriteFile(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
}

func TestTLSAndSecrets(t *testing.T) {
	r := start(t, rig.Options{Stopped: true})
	cert, key := certificate(r, "server")
	clientCert, clientKey := certificate(r, "client")
	const token, wrong = "token-71c4", "wrong-93d0"
	r.NATSConfig = fmt.Sprintf("tls {cert_file: %q, key_file: %q, ca_file: %q, verify: true}\nauthorization {token: %q}", cert, key, clientCert, token)
	r.StartNATS(nats.RootCAs(cert), nats.ClientCert(clientCert, clientKey), nats.Token(token))
	r.SpawnSpiceDB("--grpc-tls-cert-path", cert, "--grpc-tls-key-path", key)
	trust, err := credentials.NewClientTLSFromFile(cert, "")
	rig.Must(t, err)
	r.ConnectSpiceDB(grpc.WithTransportCredentials(trust))
	r.Env = append(r.Env, "RELSYNC_SPICEDB_INSECURE=false", "RELSYNC_SPICEDB_CA="+cert,
		"RELSYNC_NATS_CA="+cert, "RELSYNC_NATS_CERT="+clientCert, "RELSYNC_NATS_KEY="+clientKey, "PERMISSIONSAPI_EVENTS_NATS_TOKEN="+token)

	printed := &r.Worker("--debug").Stderr
	r.Apply(owned("created", "a", "x"))
	r.Expect(owner("a", "x"))
	for flags, want := range map[string]string{
		"--spicedb-ca=":            "unknown authority",
		"--spicedb-insecure":       "SpiceDB is unavailable",
		"--spicedb-key=" + wrong:   "refused the key",
		"--nats-ca=" + clientCert:  "unknown authority",
		"--nats-cert= --nats-key=": "cannot reach NATS",
		"--nats-token=" + wrong:    "Authorization Violation",
	} {
		_, _ = printed.Write([]byte(r.Run(1, append(strings.Fields(flags), "status")...).Has(want).Stderr))
	}
	for _, secret := range []string{token, wrong, rig.Key} {
		if strings.Contains(printed.String(), secret) {
			t.Errorf("%s was printed:\n%s", secret, printed)
		}
	}
}

func TestNATSCredentialsFile(t *testing.T) {
	r := start(t, rig.Options{Stopped: true})
	must := func(text string, err error) string {
		rig.Must(t, err)
		return text
	}
	pair := func(kind nkeys.PrefixByte) (nkeys.KeyPair, string) {
		key, err := nkeys.CreatePair(kind)
		rig.Must(t, err)
		return key, must(key.PublicKey())
	}
	operator, operatorID := pair(nkeys.PrefixByteOperator)
	account, accountID := pair(nkeys.PrefixByteAccount)
	_, systemID := pair(nkeys.PrefixByteAccount)
	user, userID := pair(nkeys.PrefixByteUser)
	claims := jwt.NewAccountClaims(accountID)
	claims.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1}
	r.NATSConfig = fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload {%[2]s: %q, %s: %q}",
		must(jwt.NewOperatorClaims(operatorID).Encode(operator)), systemID, must(jwt.NewAccountClaims(systemID).Encode(operator)), accountID, must(claims.Encode(operator)))
	seed, err := user.Seed()
	rig.Must(t, err)
	creds, err := jwt.FormatUserConfig(must(jwt.NewUserClaims(userID).Encode(account)), seed)
	rig.Must(t, err)
	r.StartNATS(nats.UserCredentials(r.WriteFile("user.creds", string(creds))))
	r.StartSpiceDB()

	r.Run(1, "status").Has("Authorization Violation")
	r.Worker("--config", r.WriteFile("config.yaml", "events: {nats: {credsFile: user.creds}}"))
	r.Publish(owned("created", "a", "x"))
	r.AwaitTuples(owner("a", "x"))
}

func leastPermissions(t *testing.T) string {
	t.Helper()
	return "PUBLISHER_PASSWORD: one\nWORKER_PASSWORD: two\nSERVER_PASSWORD: two\nOPERATOR_PASSWORD: two\n" + readExample(t, "nats-permissions.conf")
}

func TestTheNATSPermissionsOfServerOperatorAndSources(t *testing.T) {
	r := start(t, rig.Options{Stopped: true, Policy: readExample(t, "quickstart/policy/identity.yaml", "quickstart/policy/loadbalancers.yaml")})
	r.StartNATS()
	makeSource(r, jetstream.StreamConfig{})
	r.NATS.Stop()
	r.NATSConfig = leastPermissions(t)
	r.SpawnNATS()
	r.StartSpiceDB()
	as := func(user string) []string {
		return []string{"--nats-url", "nats://" + user + ":two@" + r.NATSAddress, "--nats-inbox-prefix", "_INBOX." + user, "--source", "EVENTS"}
	}
	worker := r.Worker(as("worker")...)
	admin := serveAPI(r, rig.NewIssuer(t), as("server")...).as("idntusr-admin")
	operate := func(status int, commands ...string) {
		for _, command := range commands {
			r.Run(status, append(strings.Fields(command), as("operator")...)...)
		}
	}
	operate(3, "publish --wait "+example("quickstart/events.jsonl"))
	operate(0, "policy apply --yes", "create-role --subject idntusr-admin --resource tnntten-acme --name boss --actions "+managing)
	role := admin.newRole("tnntten-acme", "r", "loadbalancer_get")
	admin.bind("tnntten-acme", role, "idntusr-u")
	admin.call(200, "GET /v2/roles/"+role)
	admin.call(409, "POST /v2/resources/tnntten-acme/roles", `{"name":"r","actions":["loadbalancer_get"]}`)
	operate(3, "dlq retry --all")
	operate(0, "status --wait", "dlq list", "dlq drop --all --yes", "history loadbal-web", "policy history", "verify --repair", "replay --yes", "import",
		"snapshot", "compact --keep 0s --yes", "backup file", "source accept EVENTS --yes")
	if log, _ := os.ReadFile(r.Dir + "/nats.log"); strings.Contains(string(log), "Violation") {
		t.Errorf("someone needs more:\n%s\n%s", log, &worker.Stderr)
	}
}

// The worker here creates its stores, takes over, rebuilds and verifies, with nothing but the documented permissions.
func TestTheLeastNATSPermissions(t *testing.T) {
	r := start(t, rig.Options{Stopped: true})
	r.NATSConfig = leastPermissions(t)
	r.SpawnNATS()
	r.StartSpiceDB()
	r.Env = append(r.Env, "RELSYNC_EVENTS_NATS_URL=nats://worker:two@"+r.NATSAddress, "RELSYNC_NATS_INBOX_PREFIX=_INBOX.worker")
	first := r.Worker()
	refusals := make(chan error, 10)
	var err error
	r.Conn, err = nats.Connect(r.NATSAddress, nats.UserInfo("publisher", "one"), nats.CustomInboxPrefix("_INBOX.publisher"),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { refusals <- err }))
	rig.Must(t, err)
	defer r.Conn.Close()
	p := newPublisher(r)
	p.send(events.Deleted("unknown-a"))
	_, err = p.wait(p.send(events.Created("loadbal-a", events.Fields{"owner_id": "tnntten-x"})))
	rig.Must(t, err)
	second := r.Worker("--verify-every", "1s")
	first.Stop()
	if reply := request(r, "write", membership("write", "idntusr-0", "")); !strings.Contains(reply, `"errors":null`) {
		t.Errorf("reply: %s", reply)
	}
	r.SpiceDB.Kill()
	r.StartSpiceDB()
	r.AwaitTuples(append(members("idntgrp-g", "idntusr-", 1), owner("a", "x"))...)
	second.AwaitHTTP("/metrics", 200, `relsync_verify_findings{kind="missing"} 0`)
	if logs := first.Stderr.String() + second.Stderr.String(); strings.Contains(strings.ToLower(logs), "violation") {
		t.Errorf("the worker needs more:\n%s", logs)
	}

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, subject := range []string{"relsync.RELSYNC.log.drop", "$KV.RELSYNC_LEDGER.checkpoint", "$JS.API.STREAM.PURGE.RELSYNC"} {
		rig.Must(t, r.Conn.Publish(subject, nil))
		select {
		case err := <-refusals:
			if !errors.Is(err, nats.ErrPermissionViolation) {
				t.Errorf("%s: %v", subject, err)
			}
		case <-ctx.Done():
			t.Fatalf("a publisher may send on %s", subject)
		}
	}
}
