//go:build chart

// Package chart renders the Helm chart, and starts the real binary as its pods would be. Run it through make chart.
package chart

import (
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/test/rig"
)

type pod struct {
	SecurityContext struct {
		NonRoot bool `yaml:"runAsNonRoot"`
	} `yaml:"securityContext"`
	Containers []struct {
		Args []string
		Env  []struct {
			Name, Value string
			From        struct {
				Secret struct{ Name, Key string } `yaml:"secretKeyRef"`
			} `yaml:"valueFrom"`
		}
		Mounts []struct {
			Name string
			Path string `yaml:"mountPath"`
		} `yaml:"volumeMounts"`
		Live  probe `yaml:"livenessProbe"`
		Ready probe `yaml:"readinessProbe"`
	}
	Volumes []struct {
		Name      string
		ConfigMap struct{ Name string } `yaml:"configMap"`
		Secret    struct {
			Name  string `yaml:"secretName"`
			Items []struct{ Key, Path string }
		}
	}
}

type probe struct {
	Get struct{ Path string } `yaml:"httpGet"`
}

type object struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Template struct{ Spec pod }
		Groups   []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
}

func helm(args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	command := exec.Command(os.Getenv("HELM"), append(args, filepath.Join(rig.Root(), "chart"))...)
	command.Stderr = &stderr
	out, err := command.Output()
	if err != nil {
		err = errors.Join(err, errors.New(string(out)+stderr.String()))
	}
	return out, err
}

// release is the rendered chart, by kind and name.
type release struct {
	*rig.Rig
	objects map[string]object
	secrets map[string]string
}

// start runs a pod's container on this machine: its volumes become folders, and its port a free one on loopback.
func (r release) start(name string) *rig.Process {
	spec := r.objects[name].Spec.Template.Spec
	if len(spec.Containers) != 1 || !spec.SecurityContext.NonRoot {
		r.T.Fatalf("%s: %+v", name, spec)
	}
	container, address := spec.Containers[0], rig.FreeAddress(r.T)
	moves := []string{":7602", address, ":7603", address}
	for i, volume := range spec.Volumes {
		folder := filepath.Join(name, volume.Name)
		r.WriteFile(folder+"/..data/.keep", "")
		for file, text := range r.objects["ConfigMap/"+volume.ConfigMap.Name].Data {
			r.WriteFile(folder+"/"+file, text)
		}
		for _, item := range volume.Secret.Items {
			r.WriteFile(folder+"/"+item.Path, r.secrets[volume.Secret.Name+"/"+item.Key])
		}
		if container.Mounts[i].Name != volume.Name {
			r.T.Fatalf("%s does not mount %s", name, volume.Name)
		}
		moves = append(moves, container.Mounts[i].Path, filepath.Join(r.Dir, folder))
	}
	command, move := exec.Command(r.Binary), strings.NewReplacer(moves...).Replace
	for _, arg := range container.Args {
		command.Args = append(command.Args, move(arg))
	}
	for _, variable := range container.Env {
		command.Env = append(command.Env, variable.Name+"="+move(variable.Value)+r.secrets[variable.From.Secret.Name+"/"+variable.From.Secret.Key])
	}
	process := rig.Start(r.T, command)
	if process.Address = address; container.Ready.Get.Path != "" {
		process.AwaitHTTP(container.Live.Get.Path, 200, "")
		process.AwaitHTTP(container.Ready.Get.Path, 200, "")
	}
	return process
}

func TestTheChartRunsRelsync(t *testing.T) {
	r := release{rig.New(t, rig.Options{}), map[string]object{}, map[string]string{"spicedb/key": rig.Key}}
	issuer, quickstart := rig.NewIssuer(t), filepath.Join(rig.Root(), "examples", "quickstart")
	values := []string{
		"--set", "config.spicedb.endpoint=" + r.SpiceDBAddress + ",config.spicedb.insecure=true,config.events.nats.url=nats://" + r.NATSAddress,
		"--set", "config.log.replicas=1,config.oidc.issuer=" + issuer.URL + ",secrets.spicedbKey.name=spicedb,secrets.spicedbCA.name=spicedb,serviceMonitor.enabled=true,alerts.enabled=true",
		"--values", r.WriteFile("values.yaml", "config: {log: {maxBytes: 1073741824}}"),
		"--set-file", `policy.files.identity\.yaml=` + quickstart + `/policy/identity.yaml,policy.files.lb\.yaml=` + quickstart + "/policy/loadbalancers.yaml",
	}
	_, err := helm(append([]string{"lint", "--strict"}, values...)...)
	rig.Must(t, err)
	rendered, err := helm(append([]string{"template", "relsync"}, values...)...)
	rig.Must(t, err)
	for decoder := yaml.NewDecoder(bytes.NewReader(rendered)); ; {
		var o object
		if err := decoder.Decode(&o); errors.Is(err, io.EOF) {
			break
		} else if rig.Must(t, err); o.Kind != "" {
			r.objects[o.Kind+"/"+o.Metadata.Name] = o
		}
	}
	for _, name := range []string{"PodDisruptionBudget/relsync-worker", "Service/relsync-server", "ServiceMonitor/relsync", "PrometheusRule/relsync"} {
		if r.objects[name].Kind == "" {
			t.Fatalf("no %s in:\n%s", name, rendered)
		}
	}
	const drift = `relsync_verify_findings{namespace="default",service="relsync-worker",kind=~"missing|extra"}`
	if rules := r.objects["PrometheusRule/relsync"].Spec.Groups[0].Rules; !slices.ContainsFunc(rules, func(rule struct{ Alert, Expr string }) bool { return strings.Contains(rule.Expr, drift) }) {
		t.Errorf("the rules are not narrowed to the release: %v", rules)
	}

	if job := r.start("Job/relsync-policy"); job.Wait() != 0 {
		t.Fatal(job.Stderr.String())
	}
	r.start("Deployment/relsync-worker")
	r.start("Deployment/relsync-server")
	r.Env = append(r.Env, "RELSYNC_POLICY=")
	r.Run(3, "publish", "--wait", quickstart+"/events.jsonl")
	r.Run(0, "can", "idntusr-bo", "loadbalancer_get", "loadbal-web")
	if size := r.Stream("RELSYNC").CachedInfo().Config.MaxBytes; size != 1<<30 {
		t.Errorf("the log's size is %d", size)
	}
}

func TestTheChartNamesAMissingIssuer(t *testing.T) {
	if _, err := helm("template", "relsync"); err == nil || !strings.Contains(err.Error(), "config.oidc.issuer") {
		t.Errorf("with no issuer: %v", err)
	}
	_, err := helm("template", "relsync", "--set", "server.replicas=0")
	rig.Must(t, err)
}
