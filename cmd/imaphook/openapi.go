package main

import (
	"github.com/spf13/cobra"

	"github.com/imaphook/imaphook/internal/api"
)

func newOpenAPI() *cobra.Command {
	return &cobra.Command{
		Use:     "openapi",
		Short:   "Print the OpenAPI document of the API and the callbacks",
		Example: "  imaphook openapi > openapi.json\n  npx openapi-typescript openapi.json -o imaphook.d.ts",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			document, err := api.OpenAPI()
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(document)
			return err
		},
	}
}
