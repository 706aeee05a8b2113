# Runs jobs/nightly-append.toml, from the ConfigMap ionlake-jobs, on the cluster of cluster.yaml.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: ionlake-append
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3 # each try goes on from the finished partitions
      podFailurePolicy:
        rules:
          - action: FailJob # a mistake in the input stays one
            onExitCodes: {containerName: append, operator: In, values: [2]}
      template:
        metadata:
          labels: {app.kubernetes.io/name: ionlake}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
          containers:
            - name: append
              image: ionlake:local # the same image as the cluster's
              command: [ionlake, append, --job, /jobs/nightly-append.toml, --scheduler, "tcp://ionlake-scheduler:8786",
                        --json, --log-format, json]
              envFrom:
                - secretRef: {name: ionlake-s3}
              volumeMounts:
                - {name: jobs, mountPath: /jobs, readOnly: true}
              resources:
                requests: {cpu: 500m, memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumes:
            - name: jobs
              configMap: {name: ionlake-jobs}
