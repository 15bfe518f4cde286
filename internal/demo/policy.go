package main

import (
	"context"
	"crypto/rand"
	"regexp"
)

// passwordVariable carries Alice's password to Terraform, so that no file holds it.
const passwordVariable = "TF_VAR_alice_password"

// What is shown of Terraform's output.
var (
	createdLine = regexp.MustCompile(`(?m)^(\S+): Creation complete`)
	summaryLine = regexp.MustCompile(`Apply complete!.*`)
)

func (d *demo) applyPolicy(ctx context.Context) (err error) {
	d.out.step("Declare who may call what, with a copy of " + d.configDir)
	d.policy, err = d.Workspace("quickstart")
	if err != nil {
		return err
	}
	if err := d.policy.CopyConfig(d.configDir); err != nil {
		return err
	}
	variables := map[string]string{"gateway_url": d.daemon.GatewayURL, "admin_url": d.daemon.AdminURL, "server_url": d.tracker.URL}
	if err := d.policy.SetVariables(variables); err != nil {
		return err
	}
	d.Setenv(passwordVariable, rand.Text())
	if err := d.MirrorProvider(); err != nil {
		return err
	}

	d.out.command("terraform", "apply")
	output, err := d.policy.Apply(ctx)
	if err != nil {
		return err
	}
	for _, created := range createdLine.FindAllStringSubmatch(output, -1) {
		d.out.text(d.out.paint(green, "+ ") + created[1])
	}
	d.out.text(summaryLine.FindString(output))
	return nil
}
