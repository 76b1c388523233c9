# The negotiator as a sidecar of your RDAP server. It keeps no state, so pods scale freely.
# Set the two images and public_url, then: kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: rdap
data:
  negotiator.toml: |
    backend = "http://127.0.0.1:8000"
    public_url = "https://rdap.example"
    workers = 1  # one for each core of the limit below

    [proxy]
    trusted = ["10.0.0.0/8"]  # narrow this to your ingress

    [log]
    format = "json"

    [metrics]
    bind = "0.0.0.0:9100"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rdap
spec:
  selector:
    matchLabels: {app: rdap}
  template:
    metadata:
      labels: {app: rdap}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9100"
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      containers:
        - name: legacy
          image: registry.example/your-rdap-server:1.0
          lifecycle:
            preStop:
              sleep: {seconds: 35}  # outlives the requests that the negotiator still has
        - name: negotiator
          image: registry.example/rdap-negotiator:0.3.0
          env:
            - {name: RDAP_NEGOTIATOR_CONFIG, value: /etc/rdap-negotiator/negotiator.toml}
          ports:
            - {name: http, containerPort: 8080}
            - {name: metrics, containerPort: 9100}
          livenessProbe:
            httpGet: {path: /-/live, port: http}
            timeoutSeconds: 3
            periodSeconds: 10
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            timeoutSeconds: 3
            periodSeconds: 5
          lifecycle:
            preStop:
              sleep: {seconds: 5}  # until the Service has stopped sending requests
          resources:
            requests: {cpu: 500m, memory: 192Mi}
            limits: {cpu: "1", memory: 1Gi}  # 1Gi for each worker
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: config, mountPath: /etc/rdap-negotiator, readOnly: true}
      volumes:
        - name: config
          configMap: {name: rdap}
---
apiVersion: v1
kind: Service
metadata:
  name: rdap
spec:
  selector: {app: rdap}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: rdap
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: rdap}
  minReplicas: 2
  maxReplicas: 30
  metrics:
    - type: ContainerResource
      containerResource:
        name: cpu
        container: negotiator
        target: {type: AverageValue, averageValue: 600m}
