<ForceField>
  <Info>
    <Reference>Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023).</Reference>
  </Info>
  <AtomTypes>
    <Type name="dichloromethane-Cl1" element="Cl" mass="35.4532" class="dichloromethane-Cl1" />
    <Type name="dichloromethane-C2" element="C" mass="12.01078" class="dichloromethane-C2" />
    <Type name="dichloromethane-H4" element="H" mass="1.007947" class="dichloromethane-H4" />
  </AtomTypes>
  <Residues>
    <Residue name="DCM">
      <Atom name="Cl1" type="dichloromethane-Cl1" />
      <Atom name="C2" type="dichloromethane-C2" />
      <Atom name="Cl3" type="dichloromethane-Cl1" />
      <Atom name="H4" type="dichloromethane-H4" />
      <Atom name="H5" type="dichloromethane-H4" />
      <Bond atomName1="Cl1" atomName2="C2" />
      <Bond atomName1="C2" atomName2="Cl3" />
      <Bond atomName1="C2" atomName2="H4" />
      <Bond atomName1="C2" atomName2="H5" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="dichloromethane-C2" type2="dichloromethane-Cl1" length="0.180203079" k="101834.9536" />
    <Bond type1="dichloromethane-C2" type2="dichloromethane-H4" length="0.1093978892" k="299455.7843" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="dichloromethane-Cl1" type2="dichloromethane-C2" type3="dichloromethane-Cl1" angle="1.918831996" k="559.2803824" />
    <Angle type1="dichloromethane-Cl1" type2="dichloromethane-C2" type3="dichloromethane-H4" angle="1.918831996" k="559.2803824" />
    <Angle type1="dichloromethane-H4" type2="dichloromethane-C2" type3="dichloromethane-H4" angle="1.890878968" k="306.8186246" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce />
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="dichloromethane-Cl1" charge="-0.1506" sigma="0.3307527806" epsilon="1.111270838" />
    <Atom type="dichloromethane-C2" charge="0.1222" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="dichloromethane-H4" charge="0.0895" sigma="0.22931733" epsilon="0.0656888" />
  </NonbondedForce>
</ForceField>
