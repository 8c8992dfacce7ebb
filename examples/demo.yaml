# yaml-language-server: $schema=../gen/config.schema.json
#
# The catalogue of `consentd serve --demo`. Everything here is fictional.
# Ids start with "demo", so that they take none that an operator would choose.

extensions:
  - id: demo_farm
    displayName: Farm
    fields:
      - { name: hectares, type: FIELD_TYPE_NUMBER, displayName: Hectares }

organizations:
  - { id: demo-pantry, displayName: Example Pantry, type: ngo }
  - { id: demo-institute, displayName: Example Institute, type: research }
  - { id: demo-clinic, displayName: Example Clinic, type: private }
  - { id: demo-lender, displayName: Example Loans, type: private }
  - { id: demo-shelter, displayName: Example Shelter, type: private }
  - { id: demo-registry, displayName: Example Registry Office, type: government }

clients:
  - id: demo-pantry-app
    organizationId: demo-pantry
    displayName: Example Pantry app
    scopes: &partner
      - access:check
      - registry:read
      - events:watch
      - consent:read
      - consent:request
      - consent:revoke
      - audit:read
    purposes: [service_delivery, eligibility_verification]

  - id: demo-institute-app
    organizationId: demo-institute
    displayName: Example Institute survey
    scopes: &requester
      - access:check
      - registry:read
      - consent:request
    purposes: [research]

  - id: demo-clinic-app
    organizationId: demo-clinic
    displayName: Example Clinic appointments
    scopes: *requester
    purposes: [service_delivery]

  - id: demo-lender-app
    organizationId: demo-lender
    displayName: Example Loans app
    scopes: *requester
    purposes: [eligibility_verification]

  - id: demo-shelter-app
    organizationId: demo-shelter
    displayName: Example Shelter bookings
    scopes: *partner
    purposes: [service_delivery]

  - id: demo-registry-desk
    organizationId: demo-registry
    displayName: Example Registry front desk
    role: ROLE_CONTROLLER
    scopes:
      - access:check
      - registry:read
      - events:watch
      - consent:read
      - consent:request
      - consent:revoke
      - audit:read
      - registry:write
      - consent:create
      - signin:issue
      - admin
    purposes: [service_delivery]
    permissions:
      - { resourceType: individual, scope: full, fields: extension.demoFarm }
    legalBasis: LEGAL_BASIS_PUBLIC_TASK
    legalBasisReference: Example Registry Act, section 1 (fictional)
