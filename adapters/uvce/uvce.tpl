VAPOUR CLOUD
{{mass}}  {{distance}}  {{strength}}
