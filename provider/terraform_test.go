package provider

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/terraform-plugin-go/tfprotov6"
	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/terraform"
)

// test runs steps with the Terraform on PATH. It does not depend on TF_ACC.
func (f *fixture) test(steps ...resource.TestStep) {
	f.t.Helper()
	// The testing module would download a Terraform that it does not find.
	if _, err := exec.LookPath("terraform"); err != nil {
		f.t.Fatalf("these tests need Terraform 1.11 or later: %v", err)
	}
	resource.UnitTest(f.t, resource.TestCase{
		WorkingDir: f.workDir,
		Steps:      steps,
		ProtoV6ProviderFactories: map[string]func() (tfprotov6.ProviderServer, error){
			typeName: func() (tfprotov6.ProviderServer, error) { return listener{newProtocolServer(), &f.warnings}, nil },
		},
	})
}

// says matches a phrase in Terraform's output, wherever it wraps its lines.
func says(phrase string) *regexp.Regexp {
	return regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(phrase), " ", `\s+`))
}

// planCheck runs between a plan and its apply.
type planCheck func() error

func (check planCheck) CheckPlan(_ context.Context, _ plancheck.CheckPlanRequest, resp *plancheck.CheckPlanResponse) {
	resp.Error = check()
}

// nothingHolds searches Terraform's files of one name for a secret. A saved
// plan is a zip archive, and is searched member by member.
func (f *fixture) nothingHolds(secret, name string) error {
	files := must(filepath.Glob(filepath.Join(f.workDir, "*", name)))
	if len(files) == 0 {
		return fmt.Errorf("there is no %s to search", name)
	}
	for _, file := range files {
		data := must(os.ReadFile(file))
		if archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data))); err == nil {
			for _, member := range archive.File {
				data = append(data, must(io.ReadAll(must(member.Open())))...)
			}
		}
		if bytes.Contains(data, []byte(secret)) {
			return fmt.Errorf("%s holds the secret", name)
		}
	}
	return nil
}

// warns is a step whose plan and apply each give exactly one warning for each
// of their phrases.
func (f *fixture) warns(config string, atPlan, atApply []string) resource.TestStep {
	return resource.TestStep{
		PreConfig:        func() { f.warnings.take() },
		Config:           config,
		ConfigPlanChecks: resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{planCheck(func() error { return f.warnings.are("plan", atPlan) })}},
		Check:            func(*terraform.State) error { return f.warnings.are("apply", atApply) },
	}
}

// warningLog holds the warnings sent to Terraform, which the testing module
// does not show.
type warningLog struct {
	mu    sync.Mutex
	lines []string
	// effects are the summaries of changes, which are kept apart.
	effects []string
}

func (l *warningLog) add(diags []*tfprotov6.Diagnostic) {
	l.mu.Lock()
	defer l.mu.Unlock()
	isError := func(d *tfprotov6.Diagnostic) bool { return d.Severity != tfprotov6.DiagnosticSeverityWarning }
	for _, line := range describe(slices.DeleteFunc(slices.Clone(diags), isError)) {
		if strings.HasPrefix(line, ": Effect of ") {
			l.effects = append(l.effects, line)
		} else {
			l.lines = append(l.lines, line)
		}
	}
}

func (l *warningLog) takeEffects() (effects []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	effects, l.effects = l.effects, nil
	return effects
}

func (l *warningLog) take() (lines []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lines, l.lines = l.lines, nil
	return lines
}

func (l *warningLog) are(phase string, phrases []string) error {
	got := l.take()
	missing := func(phrase string) bool {
		return !slices.ContainsFunc(got, func(line string) bool { return strings.Contains(line, phrase) })
	}
	if len(got) != len(phrases) || slices.ContainsFunc(phrases, missing) {
		return fmt.Errorf("the %s warned %q, want %q", phase, got, phrases)
	}
	return nil
}

// listener is the provider, with the warnings of its resources logged.
type listener struct {
	tfprotov6.ProviderServer
	log *warningLog
}

func (l listener) PlanResourceChange(ctx context.Context, req *tfprotov6.PlanResourceChangeRequest) (*tfprotov6.PlanResourceChangeResponse, error) {
	resp, err := l.ProviderServer.PlanResourceChange(ctx, req)
	l.log.add(resp.Diagnostics)
	return resp, err
}

func (l listener) ApplyResourceChange(ctx context.Context, req *tfprotov6.ApplyResourceChangeRequest) (*tfprotov6.ApplyResourceChangeResponse, error) {
	resp, err := l.ProviderServer.ApplyResourceChange(ctx, req)
	l.log.add(resp.Diagnostics)
	return resp, err
}
