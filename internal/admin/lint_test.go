package admin

import (
	"errors"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestAnUnreachableProviderIsBlamedOnItsOwnAttribute(t *testing.T) {
	for field, p := range map[string]model.IdentityProvider{
		"issuer":       {Type: model.OIDC},
		"type":         {Type: model.Google},
		"tenant_id":    {Type: model.Microsoft},
		"metadata_url": {Type: model.SAML, MetadataURL: "https://sso.example.com/metadata"},
		"metadata_xml": {Type: model.SAML},
		"smtp_url":     {Type: model.EmailCode},
	} {
		if got := providerUnreachable(&p, errors.New("down")); got[0].Field != field {
			t.Errorf("%s: got %+v, want it at %s", p.Type, got, field)
		}
	}
}
