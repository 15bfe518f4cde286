package provider

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	adminclient "github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi/client"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// lifecycle is what every resource is put through, with the real Terraform
// and the real daemon.
type lifecycle[T model.Object] struct {
	ref model.Ref
	// context declares what the resource needs.
	context string
	// minimal and full are the resource's attributes: only those that it needs,
	// and as many as can be set. Each has a check of what the daemon then does.
	minimal, full           string
	checkMinimal, checkFull resource.TestCheckFunc
	// tamper changes the full object behind Terraform's back.
	tamper func(T)
}

func (l lifecycle[T]) run(f *fixture) {
	f.t.Helper()
	address := resourceType(l.ref.Kind) + ".test"
	config := func(attributes string) string {
		return f.config(fmt.Sprintf("%s\nresource %q \"test\" {\n%s\n}", l.context, resourceType(l.ref.Kind), attributes))
	}
	minimal, full := config(l.minimal), config(l.full)
	hasID := resource.TestCheckResourceAttr(address, "id", l.ref.ID())
	steps := []resource.TestStep{
		{Config: minimal, Check: all(hasID, l.checkMinimal)},
		{Config: full, ConfigPlanChecks: plans(address, plancheck.ResourceActionUpdate), Check: l.checkFull},
		{Config: full, ResourceName: address, ImportState: true, ImportStateKind: resource.ImportBlockWithID},
		{
			PreConfig: func() { edit(f, l.ref, l.tamper) },
			Config:    full, ConfigPlanChecks: plans(address, plancheck.ResourceActionUpdate), Check: l.checkFull,
		},
		{Config: minimal, ConfigPlanChecks: plans(address, plancheck.ResourceActionUpdate), Check: l.checkMinimal},
		{
			PreConfig: func() { f.daemon.Delete(l.ref) },
			Config:    minimal, ConfigPlanChecks: plans(address, plancheck.ResourceActionCreate), Check: l.checkMinimal,
		},
	}
	if parent := l.ref.Parent(); parent.Kind != nil {
		steps = append(steps, resource.TestStep{
			PreConfig: func() { f.daemon.Delete(parent) },
			Config:    minimal, ConfigPlanChecks: plans(address, plancheck.ResourceActionCreate), Check: l.checkMinimal,
		})
	}
	f.test(steps...)
	if err := absent[T](f, l.ref)(nil); err != nil {
		f.t.Error(err)
	}
}

func all(checks ...resource.TestCheckFunc) resource.TestCheckFunc {
	return resource.ComposeAggregateTestCheckFunc(checks...)
}

func plans(address string, action plancheck.ResourceActionType) resource.ConfigPlanChecks {
	return resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{plancheck.ExpectResourceAction(address, action)}}
}

// create writes an object without Terraform.
func create[T model.Object](f *fixture, obj T) {
	f.t.Helper()
	if _, err := adminclient.Create(f.t.Context(), f.daemon.Admin, obj); err != nil {
		f.t.Fatal(err)
	}
}

// edit changes an object without Terraform.
func edit[T model.Object](f *fixture, ref model.Ref, change func(T)) {
	f.t.Helper()
	current, err := adminclient.Get[T](f.t.Context(), f.daemon.Admin, ref)
	if err == nil {
		change(current.Object)
		_, err = adminclient.Update(f.t.Context(), f.daemon.Admin, current.Object, current.ETag)
	}
	if err != nil {
		f.t.Fatal(err)
	}
}

// holds checks that the daemon holds exactly want.
func holds[T model.Object](f *fixture, want T) resource.TestCheckFunc {
	return func(*terraform.State) error {
		got, err := adminclient.Get[T](f.t.Context(), f.daemon.Admin, want.Ref())
		if err == nil && !reflect.DeepEqual(got.Object, want) {
			err = fmt.Errorf("the daemon holds %+v, want %+v", got.Object, want)
		}
		return err
	}
}

func absent[T model.Object](f *fixture, ref model.Ref) resource.TestCheckFunc {
	return func(*terraform.State) error {
		if _, err := adminclient.Get[T](f.t.Context(), f.daemon.Admin, ref); !adminapi.Is(err, adminapi.NotFound) {
			return errors.Join(fmt.Errorf("%s should be gone", ref), err)
		}
		return nil
	}
}

// defaulted returns obj with its defaults filled in.
func defaulted[T model.Defaulter](obj T) T {
	obj.SetDefaults()
	return obj
}
