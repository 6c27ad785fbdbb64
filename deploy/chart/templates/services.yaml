apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "simlab.hub" . | nindent 4 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "simlab.hub" . | nindent 4 }}
  ports:
    - name: web
      port: {{ .Values.service.port }}
      targetPort: 8000
      {{- with .Values.service.nodePort }}
      nodePort: {{ . }}
      {{- end }}
---
# Users' pods connect to the hub through this service. Each connection needs a certificate that the hub issued.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-doors
  labels: {{- include "simlab.hub" . | nindent 4 }}
spec:
  selector: {{- include "simlab.hub" . | nindent 4 }}
  publishNotReadyAddresses: true
  ports:
    - { name: doors, port: 7443 }
