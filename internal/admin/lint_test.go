package admin

import (
	"errors"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestAnUnreachableProviderIsBlamedOnItsOwnAttribute(t *testing.T) {
	for field, p := range map[string]policy.IdentityProvider{
		"issuer":       {Type: policy.OIDC},
		"type":         {Type: policy.Google},
		"tenant_id":    {Type: policy.Microsoft},
		"metadata_url": {Type: policy.SAML, MetadataURL: "https://sso.example.com/metadata"},
		"metadata_xml": {Type: policy.SAML},
		"smtp_url":     {Type: policy.EmailCode},
	} {
		if got := providerUnreachable(&p, errors.New("down")); got[0].Field != field {
			t.Errorf("%s: got %+v, want it at %s", p.Type, got, field)
		}
	}
}
