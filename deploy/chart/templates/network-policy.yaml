{{- if .Values.networkPolicy }}
# A second layer of isolation. Many clusters accept a NetworkPolicy and ignore it, so nothing relies on it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ .Release.Name }}-sandboxes
  labels: {{- include "simlab.labels" . | nindent 4 }}
spec:
  podSelector: {{- include "simlab.sandboxes" . | nindent 4 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {{- include "simlab.labels" . | nindent 14 }}
      ports: [{ port: 7443 }]
  egress:
    - to:
        - podSelector:
            matchLabels: {{- include "simlab.labels" . | nindent 14 }}
      ports: [{ port: 7443 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ .Release.Name }}-hub
  labels: {{- include "simlab.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "simlab.hub" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 8000 }]
    - from:
        - podSelector: {{- include "simlab.sandboxes" . | nindent 12 }}
      ports: [{ port: 7443 }]
{{- end }}
