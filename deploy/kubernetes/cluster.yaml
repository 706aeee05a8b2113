# A cluster for the Dask operator, which names its scheduler tcp://ionlake-scheduler:8786 and tells the workers so.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: ionlake
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: scheduler
          image: &image ionlake:local # the name under which you pushed the image
          command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, ":8787"]
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: &container {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: ionlake, dask.org/component: scheduler}
      ports: # the operator looks for these names
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext: *pod
      containers:
        - name: worker
          image: *image
          command: [dask, worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME), --nthreads, "2",
                    --memory-limit, 4GiB, --no-nanny, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom:
            - secretRef: {name: ionlake-s3}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext: *container
---
# Whoever reaches a scheduler or a worker can run code on it, so only the cluster, its jobs and the operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ionlake
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: ionlake}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: ionlake}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: ionlake}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
